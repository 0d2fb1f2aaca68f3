import { createHash } from "node:crypto";
import { z } from "zod";
import { sha256Schema } from "./event.ts";
import { isSignedBy } from "./signatures.ts";

/** The `previous` hash of a chain's first entry. */
export const NO_HASH = "0".repeat(64);

/** An Ed25519 public key. */
const keySchema = sha256Schema;

/**
 * `tainted`: the row that this entry replaces no longer agreed with the chain before the agent changed it.
 */
const entryFields = { tainted: z.literal(true).optional() };

const recordingEntrySchema = z.object({
  ...entryFields,
  kind: z.literal("recording"),
  id: z.int(),
  /** The ledger's number for its drive or folder, and its path below that. */
  source: z.int(),
  path: z.string(),
  bytes: z.int(),
  /** Null for a file that was never hashed, as when its start time is unknown. */
  sha256: sha256Schema.nullable(),
  status: z.string(),
  gone: z.literal(true).optional(),
  camera: z.string().nullable(),
  startMs: z.int().nullable(),
  durationMs: z.int().nullable(),
  examinedMs: z.int(),
  /** A digest of the rest of the recording's row, and of its segments with their unread spans and faults. */
  coverage: z.string(),
});
export type RecordingEntry = z.infer<typeof recordingEntrySchema>;

const entrySchema = z.discriminatedUnion("kind", [
  recordingEntrySchema,
  z.object({ ...entryFields, kind: z.literal("removal"), id: z.int() }),
  // `sha256` covers each file's source, path, size and hash.
  z.object({
    ...entryFields,
    kind: z.literal("companions"),
    id: z.string(),
    files: z.int(),
    sha256: sha256Schema,
  }),
  // The event's message holds the hashes of its files, so this covers them too.
  z.object({
    ...entryFields,
    kind: z.literal("event"),
    id: z.string(),
    revision: z.int(),
    sha256: sha256Schema,
  }),
]);
export type Entry = z.infer<typeof entrySchema>;
export type CompanionsEntry = Extract<Entry, { kind: "companions" }>;
export type EventEntry = Extract<Entry, { kind: "event" }>;

/** A run of entries as it crosses the link. It can be checked alone, so batches may arrive in any order. */
export const chainBatchSchema = z.object({
  /** Drawn at random for each ledger. */
  chain: z.string().regex(/^[0-9a-f]{16}$/),
  key: keySchema,
  /** The number of its first entry, from 1, and the hash of the entry before that. */
  first: z
    .int()
    .min(1)
    .max(2 ** 48),
  previous: sha256Schema,
  /** Entries are not parsed here, so that an older shore can verify a newer boat's signature. */
  entries: z.array(z.unknown()).min(1).max(1000),
  signature: z.base64url().max(86),
});
export type ChainBatch = z.infer<typeof chainBatchSchema>;

/** Undefined for a kind that this release does not know. */
export function readEntry(value: unknown): Entry | undefined {
  return entrySchema.safeParse(value).data;
}

/** JSON without spaces, and with each object's keys in order, as in RFC 8785. */
function canonical(value: unknown): string {
  if (Array.isArray(value)) return `[${value.map(canonical).join()}]`;
  if (typeof value !== "object" || value === null) return JSON.stringify(value ?? null);
  const members = Object.entries(value)
    .filter(([, member]) => member !== undefined)
    .sort(([a], [b]) => (a < b ? -1 : 1));
  return `{${members.map(([name, member]) => `${JSON.stringify(name)}:${canonical(member)}`).join()}}`;
}

export function sha256OfJson(value: unknown): string {
  return createHash("sha256").update(canonical(value)).digest("hex");
}

export function hashOfEntry(previous: string, entry: unknown): string {
  return sha256OfJson([previous, entry]);
}

export function lastOf({ first, entries }: ChainBatch): number {
  return first + entries.length - 1;
}

/** The hash that a batch follows, and then that of each entry. */
export function hashesOf({ previous, entries }: ChainBatch): string[] {
  const hashes = [previous];
  for (const entry of entries) hashes.push(hashOfEntry(hashes.at(-1) as string, entry));
  return hashes;
}

/** The bytes that are signed. Since `hash` is chained, the signature covers every entry up to `number`. */
export function statementOf(chain: string, number: number, hash: string): Buffer {
  return Buffer.from(`deckwatch-chain-1 ${chain} ${number} ${hash}`);
}

export function isSigned(batch: ChainBatch): boolean {
  const statement = statementOf(batch.chain, lastOf(batch), hashesOf(batch).at(-1) as string);
  return isSignedBy(batch.key, statement, batch.signature);
}
