import { createHash, randomBytes, scrypt, timingSafeEqual } from "node:crypto";
import { z } from "zod";
import type { Database } from "../database.ts";
import { ShoreError } from "../errors.ts";

declare module "../database.ts" {
  interface Tables {
    reviewers: { name: string; password_hash: string };
    sessions: { token_sha256: string; reviewer: string; expires_ms: number };
  }
}

export const SESSION_MS = 12 * 3_600_000;
// One of OWASP's settings for scrypt: 16 MiB, and about a fifth of a second.
const SCRYPT = { N: 2 ** 14, r: 8, p: 5 };

export const reviewerSchema = z
  .string()
  .normalize()
  .regex(/^[\p{L}\p{N}_][\p{L}\p{M}\p{N}_.@+-]{0,63}$/u, "use up to 64 letters, digits and . _ - + @");

export function newSecret(): string {
  return randomBytes(18).toString("base64url");
}

export function sha256Of(text: string): string {
  return createHash("sha256").update(text).digest("hex");
}

function hashOf(password: string, salt: string): Promise<Buffer> {
  return new Promise((resolve, reject) =>
    scrypt(password.normalize(), salt, 32, SCRYPT, (error, hash) => (error ? reject(error) : resolve(hash))),
  );
}

/** With `replace`, an earlier password stops working and its sessions end. */
export async function addReviewer(
  database: Database,
  { name, password }: { name: string; password: string },
  { replace = false } = {},
): Promise<void> {
  const salt = newSecret();
  const password_hash = ["scrypt", salt, (await hashOf(password, salt)).toString("hex")].join(":");
  await database.transaction().execute(async (transaction) => {
    if (replace) await removeReviewer(transaction, name);
    const added = await transaction
      .insertInto("reviewers")
      .values({ name, password_hash })
      .onConflict((conflict) => conflict.doNothing())
      .returning("name")
      .executeTakeFirst();
    if (!added) throw new ShoreError(`${name} is a reviewer already. Add --replace to set a new password.`);
  });
}

/** Ends the account and its sessions. Its verdicts stay. False if there was none. */
export async function removeReviewer(database: Database, name: string): Promise<boolean> {
  const { numDeletedRows } = await database
    .deleteFrom("reviewers")
    .where("name", "=", name)
    .executeTakeFirst();
  await database.deleteFrom("sessions").where("reviewer", "=", name).execute();
  return numDeletedRows > 0n;
}

export async function listReviewers(database: Database): Promise<string[]> {
  const rows = await database.selectFrom("reviewers").select("name").orderBy("name").execute();
  return rows.map(({ name }) => name);
}

/** A new session's token, if the password is right. An unknown name takes as long as a wrong password. */
export async function signIn(
  database: Database,
  name: string,
  password: string,
): Promise<string | undefined> {
  const row = await database.selectFrom("reviewers").selectAll().where("name", "=", name).executeTakeFirst();
  const [, salt = "", wanted] = row?.password_hash.split(":") ?? [];
  const given = await hashOf(password, salt);
  if (!wanted || !timingSafeEqual(given, Buffer.from(wanted, "hex"))) return undefined;
  return openSession(database, name);
}

/** A new session's token. Expects the reviewer to have been checked. */
export async function openSession(database: Database, name: string): Promise<string> {
  const token = newSecret();
  await database.deleteFrom("sessions").where("expires_ms", "<", Date.now()).execute();
  await database
    .insertInto("sessions")
    .values({ token_sha256: sha256Of(token), reviewer: name, expires_ms: Date.now() + SESSION_MS })
    .execute();
  return token;
}

export async function reviewerWithSession(database: Database, token: string): Promise<string | undefined> {
  const row = await database
    .selectFrom("sessions")
    .innerJoin("reviewers", "name", "reviewer")
    .select("name")
    .where("token_sha256", "=", sha256Of(token))
    .where("expires_ms", ">", Date.now())
    .executeTakeFirst();
  return row?.name;
}

export async function signOut(database: Database, token: string): Promise<void> {
  await database.deleteFrom("sessions").where("token_sha256", "=", sha256Of(token)).execute();
}
