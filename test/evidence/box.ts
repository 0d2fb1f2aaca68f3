import { holdingsOfBox } from "../../agent/evidence/box.ts";
import { checkHoldings } from "../../agent/evidence/holdings.ts";
import { draft } from "../../agent/ledger/events/drafts.ts";
import { getEvent, saveMessage } from "../../agent/ledger/events/events.ts";
import type { Ledger } from "../../agent/ledger/ledger.ts";
import { addRecording, updateRecording } from "../../agent/ledger/recordings/recordings.ts";
import { rememberSource } from "../../agent/ledger/recordings/sources.ts";
import type { Event } from "../../agent/protocol/event.ts";
import type { RecordingFields } from "../../agent/sources/recording.ts";
import { sampleEvent, sha256Of } from "../support/outbox.ts";
import { NEVER } from "../uplink/boat.ts";

export const MINUTE_MS = 60_000;

/** The file `<index>.mp4`, whose content is its name. */
export function fileNumbered(index: number, path = `${index}.mp4`) {
  return { path, bytes: 10, sha256: sha256Of(Buffer.from(`${index}.mp4`)) };
}

/** Records that file as examined: a minute of video that starts `index` minutes into 1970. */
export function examined(ledger: Ledger, index: number, fields: Partial<RecordingFields> = {}, drive = "a") {
  const { path, bytes, sha256 } = fileNumbered(index);
  const sourceId = rememberSource(ledger, { key: drive, root: `/${drive}` });
  const id = addRecording(ledger, { sourceId, path: fields.path ?? Buffer.from(path), bytes, modifiedMs: 0 });
  const placement = { camera: "deck", startMs: index * MINUTE_MS, timeSource: "name" } as const;
  updateRecording(ledger, id, {
    sha256,
    placement,
    durationMs: MINUTE_MS,
    examinedMs: MINUTE_MS,
    status: "examined",
    ...fields,
  });
  return id;
}

/** Publishes a sample event, or its next revision. */
export function published(ledger: Ledger, index: number, fields: Partial<Event> = {}) {
  const { kind, camera, label, start, end } = sampleEvent(index);
  const id = draft(ledger, { kind, camera, label, startMs: Date.parse(start), endMs: Date.parse(end) });
  const stored = getEvent(ledger, id);
  if (stored) saveMessage(ledger, stored, sampleEvent(index, { id, ...fields }), { state: "stale" });
  return id;
}

export function verdictOf(ledger: Ledger) {
  return checkHoldings(holdingsOfBox(ledger, NEVER));
}

/** Each as one line, as `verify` prints them. */
export function linesOf(remarks: readonly { kind: string; subject: string; detail: string }[]) {
  return remarks.map(({ kind, subject, detail }) => `${kind} ${subject}: ${detail}`);
}
