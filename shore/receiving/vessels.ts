import { createHash, randomBytes } from "node:crypto";
import { ShoreError } from "../errors.ts";
import type { Database } from "../store/database.ts";

// A token is 192 random bits, so there is nothing for a slow, salted hash to protect.
function hashOf(token: string): string {
  return createHash("sha256").update(token).digest("hex");
}

/** Returns the vessel's token, which cannot be shown again. With `replace`, an earlier one stops working. */
export async function addVessel(database: Database, name: string, { replace = false } = {}): Promise<string> {
  const token = `dw_${randomBytes(24).toString("hex")}`;
  const hashed = { token_sha256: hashOf(token) };
  const added = await database
    .insertInto("vessels")
    .values({ name, ...hashed })
    .onConflict((conflict) => {
      const update = conflict.column("name").doUpdateSet(hashed);
      return replace ? update : update.where("vessels.token_sha256", "is", null);
    })
    .returning("name")
    .executeTakeFirst();
  if (added) return token;
  throw new ShoreError(`The vessel ${name} has a token already. Add --replace to end it and get a new one.`);
}

/** Revokes the vessel's token. The data that it has sent is kept. */
export async function revokeVessel(database: Database, name: string): Promise<void> {
  const update = database.updateTable("vessels").set({ token_sha256: null }).where("name", "=", name);
  if (await update.returning("name").executeTakeFirst()) return;
  throw new ShoreError(`No vessel named ${name} has had a token. Check the name's spelling and capitals.`);
}

export function bearerToken(authorization: string | undefined): string | undefined {
  return /^Bearer +(\S+)$/i.exec(authorization ?? "")?.[1];
}

export async function vesselWithToken(database: Database, token: string): Promise<string | undefined> {
  const query = database.selectFrom("vessels").select("name").where("token_sha256", "=", hashOf(token));
  return (await query.executeTakeFirst())?.name;
}
