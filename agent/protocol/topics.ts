import { vesselSchema } from "./event.ts";
import type { MessageKind } from "./messages.ts";

const TOPICS = ["events", "reports", "chain", "review", "status", "commands", "results"] as const;
export type Topic = (typeof TOPICS)[number];

export const MESSAGE_TOPICS = {
  event: "events",
  report: "reports",
  chain: "chain",
  review: "review",
} satisfies Record<MessageKind, Topic>;

/** The full MQTT topic. With `+` as the vessel, it is a filter for the whole fleet. */
export function topicOf(vessel: string, topic: Topic): string {
  return `deckwatch/${vessel}/${topic}`;
}

export function parseTopic(name: string): { vessel: string; topic: Topic } | undefined {
  const vessel = vesselSchema.safeParse(name.split("/")[1]).data;
  if (vessel === undefined) return undefined;
  const topic = TOPICS.find((known) => topicOf(vessel, known) === name);
  return topic && { vessel, topic };
}
