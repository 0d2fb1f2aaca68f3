import { type Event, eventSchema } from "../../agent/protocol/event.ts";
import { isoTime } from "../../agent/protocol/time.ts";
import { listCatches } from "../../shore/record/catches.ts";
import { startReviewing } from "../review/reviewer.ts";
import { sha256Of } from "../support/outbox.ts";
import { VESSEL } from "../support/receiver.ts";

export const ZERO_MS = Date.UTC(2025, 2, 26);
export const FILE_SECONDS = 300;
export const at = (second: number) => isoTime(ZERO_MS + second * 1000);
export const hashOf = (camera: string, file: number) => sha256Of(Buffer.from(`${camera} ${file}`));

/** A catch `second` into a camera's footage, whose clock is `clock` seconds on. As on a box, its id follows its time. */
export function caught(
  camera: string,
  second: number,
  { clock = 0, analysis = "first", ...fields } = {},
): Event {
  const [start, end] = [Math.max(0, second - 2), second + 2];
  const files = [...new Set([start, end].map((one) => Math.floor(one / FILE_SECONDS)))];
  const recordings = files.map((file) => ({
    ...{ path: `${camera}-${file}.mp4`, sha256: hashOf(camera, file) },
    offsetMs: Math.round(Math.max(0, start - file * FILE_SECONDS) * 1000),
    endOffsetMs: Math.round(Math.min(FILE_SECONDS, end - file * FILE_SECONDS) * 1000),
  }));
  return eventSchema.parse({
    ...{
      id: `${camera}-${analysis}-${Math.round((second + clock) * 10)}`,
      revision: 1,
      kind: "catch",
      label: "fish",
    },
    ...{ camera, analysis, recordings, score: 0.9, fate: "retained", position: null, clip: null },
    ...{ start: at(start + clock), end: at(end + clock), time: at(second + clock) },
    ...fields,
  });
}

export const withdrawn = (events: Event[]) =>
  events.map((event) => ({ ...event, revision: 2, withdrawn: true }));
export const replaced = (events: Event[]) =>
  events.map((event) => ({ ...event, revision: 2, replacedBy: "second" }));

export async function startRecord(environment = {}) {
  const shore = await startReviewing({ environment });
  const { database } = shore.store;
  async function lines() {
    const all = [];
    for await (const line of listCatches(database, { vessel: VESSEL })) all.push(line);
    return all;
  }
  /** Each line as "second cameras code fate review". */
  async function record() {
    return (await lines()).map(({ time, views, faoCode, fate, review, unmatched }) => {
      const cameras =
        views
          .map(({ camera }) => camera)
          .sort()
          .join("") || "-";
      const parts = [(Date.parse(time) - ZERO_MS) / 1000, cameras, faoCode ?? "?", fate, review];
      return [...parts, ...(unmatched ? ["unmatched"] : [])].join(" ");
    });
  }
  return { ...shore, database, author: { database, vessel: VESSEL, by: "reviewer-1" }, lines, record };
}
