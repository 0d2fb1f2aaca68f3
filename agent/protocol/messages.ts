import { z } from "zod";
import { eventSchema } from "./event.ts";

/** A vessel's summary of one UTC day. Of two for the same day, the higher revision stands. */
export const reportSchema = z.looseObject({ day: z.iso.date(), revision: z.int().positive() });
export type Report = z.infer<typeof reportSchema>;

export const MESSAGE_KINDS = ["event", "report"] as const;
export type MessageKind = (typeof MESSAGE_KINDS)[number];

/** Metadata, as opposed to files: small enough for MQTT. */
export const messageSchema = z.discriminatedUnion("kind", [
  z.object({ kind: z.literal("event"), body: eventSchema }),
  z.object({ kind: z.literal("report"), body: reportSchema }),
]);
export type Message = z.infer<typeof messageSchema>;

export function isMessageKind(kind: string): kind is MessageKind {
  return MESSAGE_KINDS.some((messageKind) => messageKind === kind);
}

/** What all revisions of a message share. */
export function idOf(message: Message): string {
  return message.kind === "event" ? message.body.id : message.body.day;
}
