import { sql } from "kysely";
import { statusSchema } from "../../../agent/protocol/status.ts";
import type { Database } from "../../store/database.ts";

declare module "../../store/database.ts" {
  interface Tables {
    statuses: { vessel: string; body: string; contact_ms: number };
  }
}

/** Stores a vessel's latest status. Returns the reason if the message is not a status. */
export async function storeStatus(
  { database }: { database: Database },
  { vessel, json, retained }: { vessel: string; json: unknown; retained: boolean },
): Promise<string | undefined> {
  const status = statusSchema.safeParse(json).data;
  if (!status) return "it is not a status";
  const body = JSON.stringify(status);
  // A retained message is no sign of life now. It proves only that there was contact at the time it states.
  const contact_ms = retained ? Math.min(Date.now(), Date.parse(status.time)) : Date.now();
  const isNews = sql<boolean>`statuses.body <> excluded.body`;
  // A last will states when its connection was made, which may be days before the vessel was last heard.
  const latestMs = sql<number>`case when statuses.contact_ms > excluded.contact_ms
    then statuses.contact_ms else excluded.contact_ms end`;
  await database
    .insertInto("statuses")
    .values({ vessel, body, contact_ms })
    .onConflict((conflict) => {
      const update = conflict.column("vessel").doUpdateSet({ body, contact_ms: latestMs });
      return retained ? update.where(isNews) : update;
    })
    .execute();
  return undefined;
}
