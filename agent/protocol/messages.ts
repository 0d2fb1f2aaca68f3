import { z } from "zod";
import { chainBatchSchema, sha256OfJson } from "./chain.ts";
import { eventSchema } from "./event.ts";
import { reviewEntrySchema } from "./review/entries.ts";

/** A vessel's summary of one UTC day. Of two for the same day, the higher revision stands. */
const reportSchema = z.looseObject({ day: z.iso.date(), revision: z.int().positive() });

export const MESSAGE_KINDS = ["event", "report", "chain", "review"] as const;
export type MessageKind = (typeof MESSAGE_KINDS)[number];

/** Metadata, as opposed to files: small enough for MQTT. */
export const messageSchema = z.discriminatedUnion("kind", [
  z.object({ kind: z.literal("event"), body: eventSchema }),
  z.object({ kind: z.literal("report"), body: reportSchema }),
  z.object({ kind: z.literal("chain"), body: chainBatchSchema }),
  z.object({ kind: z.literal("review"), body: reviewEntrySchema }),
]);
export type Message = z.infer<typeof messageSchema>;

export function isMessageKind(kind: string): kind is MessageKind {
  return MESSAGE_KINDS.some((messageKind) => messageKind === kind);
}

/** What all revisions of a message share. */
export function idOf(message: Message): string {
  if (message.kind === "chain") return sha256OfJson(message.body).slice(0, 20);
  return message.kind === "report" ? message.body.day : message.body.id;
}

/** Chain batches and review log entries are never revised, so their revision is always 1. */
export function revisionOf(message: Message): number {
  return message.kind === "chain" || message.kind === "review" ? 1 : message.body.revision;
}
