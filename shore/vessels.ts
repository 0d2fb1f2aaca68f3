import { createHash, randomBytes } from "node:crypto";
import type { Database } from "./database.ts";
import { ShoreError } from "./errors.ts";

// A token is 192 random bits, so there is nothing for a slow, salted hash to protect.
function hashOf(token: string): string {
  return createHash("sha256").update(token).digest("hex");
}

/** Returns the vessel's token, which cannot be had again. With `replace`, any earlier one stops working. */
export async function addVessel(database: Database, name: string, { replace = false } = {}): Promise<string> {
  const token = `dw_${randomBytes(24).toString("hex")}`;
  const hashed = { token_sha256: hashOf(token) };
  const added = await database
    .insertInto("vessels")
    .values({ name, ...hashed })
    .onConflict((conflict) => (replace ? conflict.column("name").doUpdateSet(hashed) : conflict.doNothing()))
    .returning("name")
    .executeTakeFirst();
  if (added) return token;
  throw new ShoreError(`The vessel ${name} has a token already. Add --replace to end it and get a new one.`);
}

export async function vesselWithToken(database: Database, token: string): Promise<string | undefined> {
  const query = database.selectFrom("vessels").select("name").where("token_sha256", "=", hashOf(token));
  return (await query.executeTakeFirst())?.name;
}
