// Assigns updates to a vessel. Every change is a new signed version, even a rollback, since a box takes no
// version twice. Updates are small, so they are stored in the database, where every replica has them.
import { createHash } from "node:crypto";
import type { SigningKey } from "../../agent/protocol/signatures.ts";
import {
  MOST_UPDATE_BYTES,
  signHead,
  type Update,
  type UpdateReport,
  updateIn,
  updateSchema,
} from "../../agent/protocol/update.ts";
import { Refusal } from "../errors.ts";
import type { Author } from "../record/acts.ts";
import { standingEntries } from "../record/log.ts";
import { withRecordLocked } from "../record/upkeep.ts";
import type { Database } from "../store/database.ts";
import { reportsOf } from "./standing.ts";

declare module "../store/database.ts" {
  interface Tables {
    updates: {
      vessel: string;
      version: number;
      head: string;
      weights_sha256: string | null;
      /** The version that a rollback restores. Null for the box's own settings. */
      follows: number | null;
      assigned_by: string;
      assigned_ms: number;
    };
    /** Weights are stored once, however many versions and vessels share them. */
    update_weights: { sha256: string; content: Buffer };
  }
}

type Contents = Pick<Update, "model" | "cameras">;
type Version = Contents & { version: number; follows: number | null };
export type Signer = Author & { key: SigningKey };

interface Model {
  name: string;
  weights: Buffer;
}

/** A field that is left out stays as it is, and false restores the box's own setting. */
interface Assignment {
  model?: Model | false;
  /** Which cameras' lines and masks to send: `only` one camera's, or all. */
  cameras?: { only?: string } | false;
}

const OWN_SETTINGS = { model: null, cameras: [], follows: null };

type Decide = (
  database: Database,
  /** Latest first. */
  earlier: Version[],
  report: UpdateReport | undefined,
) => Promise<Omit<Version, "version">>;

export function assign(signer: Signer, { model, cameras }: Assignment): Promise<Update> {
  return addVersion(signer, async (database, earlier, report) => {
    // Assigning a new counting line must not bring back a model that the box has given up.
    const base = earlier.find(({ version }) => !report || !isGivenUp(version, report));
    const kept = base ?? OWN_SETTINGS;
    const drawn = cameras ? await drawingsOf(database, signer.vessel, cameras.only) : [];
    const others = kept.cameras.filter(({ camera }) => !drawn.some((one) => one.camera === camera));
    return {
      model: model ? await storeModel(database, model) : model === false ? null : kept.model,
      cameras: cameras === false ? [] : [...others, ...drawn],
      follows: base?.version ?? null,
    };
  });
}

/** Whether a box has rolled back from a version, or never got it to run. */
function isGivenUp(version: number, { running, latest }: UpdateReport): boolean {
  if (!latest || !["refused", "failed", "rolled-back"].includes(latest.state)) return false;
  return version === latest.version || (version < latest.version && version > (running?.version ?? 0));
}

/** Assigns what the vessel had before its latest assignment. Done again, it goes further back. */
export function rollBack(signer: Signer): Promise<Update> {
  return addVersion(signer, async (_database, [latest, ...earlier]) => {
    if (!latest || (latest.follows === null && !latest.model && latest.cameras.length === 0))
      throw new Refusal(409, `${signer.vessel} is assigned nothing, so there is nothing to roll back.`);
    return earlier.find(({ version }) => version === latest.follows) ?? OWN_SETTINGS;
  });
}

function addVersion({ database: shared, vessel, by, key }: Signer, decide: Decide): Promise<Update> {
  return withRecordLocked(shared, vessel, async (database) => {
    const rows = await versionsOf(database, vessel).select(["head", "follows"]).execute();
    const earlier = rows.map(({ head, follows }) => ({ ...updateIn(head), follows }));
    const report = (await reportsOf(database, [vessel])).get(vessel);
    const { model, cameras, follows } = await decide(database, earlier, report);
    // The box may report a higher version, if this database was restored from a backup.
    const version = Math.max(earlier[0]?.version ?? 0, report?.latest?.version ?? 0) + 1;
    const { data: update, error } = updateSchema.safeParse({ vessel, version, model, cameras });
    if (error)
      throw new Refusal(
        400,
        `That cannot be assigned: ${error.issues[0]?.path.join(".")}: ${error.issues[0]?.message}.`,
      );
    const head = signHead(update, key);
    if (Buffer.byteLength(head) + (model?.bytes ?? 0) > MOST_UPDATE_BYTES)
      throw new Refusal(400, "The update would be 1 MB or more. Draw fewer or simpler masks.");
    const signed = { head, weights_sha256: model?.sha256 ?? null, assigned_by: by, assigned_ms: Date.now() };
    await database
      .insertInto("updates")
      .values({ vessel, version, follows, ...signed })
      .execute();
    return update;
  });
}

/** The taught model that a vessel last said that it runs, if any. */
export async function runningModelOf(database: Database, vessel: string): Promise<Model | undefined> {
  const version = (await reportsOf(database, [vessel])).get(vessel)?.running?.version ?? 0;
  const row = await versionsOf(database, vessel)
    .innerJoin("update_weights", "sha256", "weights_sha256")
    .select(["head", "content"])
    .where("version", "=", version)
    .executeTakeFirst();
  return row && { name: updateIn(row.head).model?.name ?? "", weights: row.content };
}

export function versionsOf(database: Database, vessel: string) {
  return database.selectFrom("updates").where("vessel", "=", vessel).orderBy("version", "desc");
}

async function storeModel(database: Database, { name, weights }: Model): Promise<Update["model"]> {
  const sha256 = createHash("sha256").update(weights).digest("hex");
  await database
    .insertInto("update_weights")
    .values({ sha256, content: weights })
    .onConflict((conflict) => conflict.doNothing())
    .execute();
  return { name, sha256, bytes: weights.length };
}

/** The latest drawing of each camera. */
async function drawingsOf(
  database: Database,
  vessel: string,
  only: string | undefined,
): Promise<Update["cameras"]> {
  const entries = await standingEntries(database, vessel, "camera");
  const latest = new Map(entries.map(({ camera, line, masks }) => [camera, { camera, line, masks }]));
  const drawings = [...latest.values()].filter(({ camera }) => only === undefined || camera === only);
  if (drawings.length > 0) return drawings;
  throw new Refusal(
    409,
    `Nothing has been drawn for ${only ?? vessel}. Save a line or masks in the page's Cameras view.`,
  );
}

/** The vessel's latest update, as one file. */
export async function updateFileOf(
  database: Database,
  vessel: string,
): Promise<{ update: Update; file: Buffer }> {
  const row = await versionsOf(database, vessel)
    .leftJoin("update_weights", "sha256", "weights_sha256")
    .select(["head", "content"])
    .limit(1)
    .executeTakeFirst();
  if (!row) throw new Refusal(404, `${vessel} is assigned nothing. Run "deckwatch shore assign" first.`);
  return {
    update: updateIn(row.head),
    file: Buffer.concat([Buffer.from(row.head), row.content ?? Buffer.alloc(0)]),
  };
}
