import { setTimeout as sleep } from "node:timers/promises";
import { connectAsync } from "mqtt";
import { batchReplySchema, ROUTES } from "../../../agent/protocol/routes.ts";
import { isoTime } from "../../../agent/protocol/time.ts";
import { topicOf } from "../../../agent/protocol/topics.ts";

const TRIP = { startMs: Date.UTC(2025, 2, 1), lengthMs: 30 * 86_400_000 };
/** About what fits the agent's own batches. */
const BATCH_EVENTS = 30;
const LABELS = ["person", "fish", "boat", "bird"];
const SHA256 = "5e".repeat(32);

/** The sightings of one trip, with the fields and the size of real ones. */
export function eventsOf(count: number) {
  return Array.from({ length: count }, (_, index) => {
    const startMs = TRIP.startMs + Math.floor((index * TRIP.lengthMs) / count);
    const span = { start: isoTime(startMs), end: isoTime(startMs + 20_000) };
    const [camera, label, score] = [
      `cam${index % 3}`,
      LABELS[index % LABELS.length],
      0.5 + (index % 50) / 100,
    ];
    const picture = { bytes: 40_000, sha256: SHA256, width: 1280, height: 720 };
    return {
      ...{ id: `event-${index}`, revision: 1, kind: "sighting", camera, label, score, ...span },
      position: { lat: -10 + index / count, lon: 170 + index / count },
      recordings: [{ path: `${camera}/${span.start}.mp4`, sha256: SHA256, offsetMs: 0 }],
      still: { ...picture, time: span.start, boxes: [] },
      tracks: { bytes: 2000, sha256: SHA256 },
      preview: { ...picture, ...span },
      clip: { ...picture, ...span },
    };
  });
}

/** Only the broker's acknowledgement is awaited, so nothing makes up for a message that shore loses. */
export async function sendByMqtt(url: string, vessel: string, events: readonly object[]): Promise<void> {
  const client = await connectAsync(url);
  for (const event of events)
    await client.publishAsync(topicOf(vessel, "events"), JSON.stringify(event), { qos: 1 });
  await client.endAsync();
}

/** Turns to the next replica when one fails, as a load balancer would. Resolves with the number of failures. */
export async function sendByHttp(
  urls: readonly string[],
  token: string,
  events: readonly object[],
): Promise<number> {
  const headers = { authorization: `Bearer ${token}`, "content-type": "application/json" };
  let failures = 0;
  for (let sent = 0; sent < events.length; ) {
    const messages = events.slice(sent, sent + BATCH_EVENTS).map((body) => ({ kind: "event", body }));
    const url = urls[failures % urls.length] + ROUTES.messages;
    const answer = await fetch(url, { method: "POST", headers, body: JSON.stringify({ messages }) })
      .then((response) => response.json())
      .catch(() => undefined);
    if (batchReplySchema.safeParse(answer).success) sent += messages.length;
    else if (++failures > 20) throw new Error("No replica takes the vessel's events.");
    else await sleep(250);
  }
  return failures;
}
