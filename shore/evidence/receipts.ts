import type { FileKey } from "../../agent/protocol/routes.ts";
import type { Database } from "../store/database.ts";

/** Records a file's arrival, so that `verify` can tell a file that has vanished from one that never came. */
export async function noteReceipt(
  database: Database,
  vessel: string,
  { kind, sha256 }: FileKey,
): Promise<void> {
  await database
    .insertInto("receipts")
    .values({ vessel, kind, sha256 })
    .onConflict((conflict) => conflict.doNothing())
    .execute();
}

export function receiptsOf(database: Database, vessel: string): Promise<FileKey[]> {
  return database.selectFrom("receipts").select(["kind", "sha256"]).where("vessel", "=", vessel).execute();
}

export async function hasReceipt(
  database: Database,
  vessel: string,
  { kind, sha256 }: FileKey,
): Promise<boolean> {
  const query = database.selectFrom("receipts").select("kind");
  return (await query.where((where) => where.and({ vessel, sha256, kind })).executeTakeFirst()) !== undefined;
}
