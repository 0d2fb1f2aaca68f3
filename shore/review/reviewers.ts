import { createHash, randomBytes, scrypt, timingSafeEqual } from "node:crypto";
import { z } from "zod";
import { ShoreError } from "../errors.ts";
import type { Database, Tables } from "../store/database.ts";

declare module "../store/database.ts" {
  interface Tables {
    /** `vessels` is JSON, or null for all. */
    reviewers: { name: string; password_hash: string; vessels: string | null; read_only: number | null };
    sessions: { token_sha256: string; reviewer: string; expires_ms: number };
  }
}

/** What an account may see and do. With neither field, it has full access. */
export interface Access {
  vessels?: string[];
  readOnly?: boolean;
}

export type Reviewer = Access & { name: string };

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

function columnsOf({ vessels, readOnly }: Access) {
  return { vessels: vessels ? JSON.stringify(vessels) : null, read_only: Number(readOnly ?? false) };
}

function reviewerFrom({ name, vessels, read_only }: Tables["reviewers"]): Reviewer {
  return {
    name,
    ...(vessels !== null && { vessels: JSON.parse(vessels) }),
    ...(read_only && { readOnly: true }),
  };
}

export function maySee({ vessels }: Access, vessel: string): boolean {
  return vessels?.includes(vessel) ?? true;
}

/**
 * With `replace`, an earlier password stops working and its sessions end. The account keeps its access
 * limits, unless others are given.
 */
export async function addReviewer(
  database: Database,
  { name, password, ...access }: Reviewer & { password: string },
  { replace = false } = {},
): Promise<void> {
  const salt = newSecret();
  const password_hash = ["scrypt", salt, (await hashOf(password, salt)).toString("hex")].join(":");
  await database.transaction().execute(async (transaction) => {
    const before = await findReviewer(transaction, name);
    if (replace) await removeReviewer(transaction, name);
    const added = await transaction
      .insertInto("reviewers")
      .values({ name, password_hash, ...columnsOf({ ...before, ...access }) })
      .onConflict((conflict) => conflict.doNothing())
      .returning("name")
      .executeTakeFirst();
    if (!added) throw new ShoreError(`${name} is a reviewer already. Add --replace to set a new password.`);
  });
}

/** Deletes the account and its sessions, but not its verdicts. False if there was no such account. */
export async function removeReviewer(database: Database, name: string): Promise<boolean> {
  const { numDeletedRows } = await database
    .deleteFrom("reviewers")
    .where("name", "=", name)
    .executeTakeFirst();
  await database.deleteFrom("sessions").where("reviewer", "=", name).execute();
  return numDeletedRows > 0n;
}

/** Takes effect from the account's next request. */
export async function setAccess(database: Database, name: string, access: Access): Promise<void> {
  await database.updateTable("reviewers").set(columnsOf(access)).where("name", "=", name).execute();
}

export async function findReviewer(database: Database, name: string): Promise<Reviewer | undefined> {
  const row = await database.selectFrom("reviewers").selectAll().where("name", "=", name).executeTakeFirst();
  return row && reviewerFrom(row);
}

export async function listReviewers(database: Database): Promise<Reviewer[]> {
  return (await database.selectFrom("reviewers").selectAll().orderBy("name").execute()).map(reviewerFrom);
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

export async function reviewerWithSession(database: Database, token: string): Promise<Reviewer | undefined> {
  const row = await database
    .selectFrom("sessions")
    .innerJoin("reviewers", "name", "reviewer")
    .selectAll("reviewers")
    .where("token_sha256", "=", sha256Of(token))
    .where("expires_ms", ">", Date.now())
    .executeTakeFirst();
  return row && reviewerFrom(row);
}

export async function signOut(database: Database, token: string): Promise<void> {
  await database.deleteFrom("sessions").where("token_sha256", "=", sha256Of(token)).execute();
}
