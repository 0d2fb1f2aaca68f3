import { z } from "zod";
import { SENT_KINDS, sha256Schema } from "./event.ts";
import { MESSAGE_KINDS } from "./messages.ts";

/** The receiver's HTTP routes. Each takes a vessel's token as `Authorization: Bearer`. */
export const ROUTES = {
  vessel: "/v1/vessel",
  messages: "/v1/messages",
  missing: "/v1/missing",
  uploads: "/v1/uploads",
  update: "/v1/update",
  weights: "/v1/weights",
} as const;

/** Optional: who the sender believes it is. A token of another vessel is then refused. */
export const VESSEL_HEADER = "deckwatch-vessel";

/** The SHA-256 of a file that the receiver has verified and holds durably. */
export const RECEIPT_HEADER = "deckwatch-receipt";

/** Set on responses to messages: the version of the vessel's assigned update, so a busy box need not poll. */
export const UPDATE_HEADER = "deckwatch-update";

/** tus's status for bytes that do not match their checksum. */
export const CHECKSUM_MISMATCH = 460;

export const MAX_BATCH_ITEMS = 1000;

export const vesselReplySchema = z.object({ vessel: z.string() });

/** The messages are checked one by one, so that a wrong one does not take the others with it. */
export const batchSchema = z.object({ messages: z.array(z.unknown()).max(MAX_BATCH_ITEMS) });

export const batchReplySchema = z.object({
  refused: z.array(z.object({ index: z.int(), reason: z.string() })),
});
export type BatchReply = z.infer<typeof batchReplySchema>;

/** A file is identified by its hash, so it can arrive before its event. This is also its tus metadata. */
const fileKeySchema = z.object({ kind: z.enum(SENT_KINDS), sha256: sha256Schema });
export type FileKey = z.infer<typeof fileKeySchema>;

/** A message that is too large for one request is uploaded as a file is. */
export const uploadKeySchema = z.union([fileKeySchema, fileKeySchema.extend({ kind: z.literal("message") })]);
export type UploadKey = { kind: FileKey["kind"] | "message"; sha256: string };

/** The last part of an upload's URL. Both ends can work it out, so neither has to remember it. */
export function uploadName({ kind, sha256 }: UploadKey): string {
  return `${sha256}.${kind}`;
}

export function parseUploadName(name: string): z.infer<typeof uploadKeySchema> | undefined {
  const [sha256, ...kind] = name.split(".");
  return uploadKeySchema.safeParse({ sha256, kind: kind.join(".") }).data;
}

const itemKeySchema = z.union([
  z.object({ kind: z.enum(MESSAGE_KINDS), id: z.string(), revision: z.int() }),
  fileKeySchema.extend({ bytes: z.int() }),
]);
export type ItemKey = z.infer<typeof itemKeySchema>;

export const missingQuerySchema = z.object({ items: z.array(itemKeySchema).max(MAX_BATCH_ITEMS) });

/** Indexes into the query's items. */
export const missingReplySchema = z.object({ missing: z.array(z.int()) });
