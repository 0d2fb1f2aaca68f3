// Ledgers as months at sea leave them, made without any video.

import { draft } from "../../../agent/ledger/events/drafts.ts";
import { getEvent, saveMessage } from "../../../agent/ledger/events/events.ts";
import { setFilesOfEvent } from "../../../agent/ledger/events/files.ts";
import { Ledger } from "../../../agent/ledger/ledger.ts";
import { rememberAnalysis } from "../../../agent/ledger/recordings/analyses.ts";
import { rememberSource } from "../../../agent/ledger/recordings/sources.ts";
import { sha256OfJson } from "../../../agent/protocol/chain.ts";
import { eventSchema } from "../../../agent/protocol/event.ts";
import { isoTime } from "../../../agent/protocol/time.ts";
import type { Placement, VideoFacts } from "../../../agent/sources/recording.ts";

export const START_MS = Date.UTC(2025, 0);
export const CAMERAS = 4;
const ANALYSIS = "benchmark";
const SIZE = { width: 1280, height: 720 };
/** What a recorder loses between two files, so that no two join into one span. */
const SEAM_MS = 400;
const COMMIT_EVERY = 5000;

/** Both are spread evenly over the days and the cameras, and all of it waits in the outbox. Gives the state folder. */
export function madeLedger(
  folder: string,
  size: { events: number; recordings: number; days: number },
): string {
  const ledger = Ledger.openForWriting(folder);
  const spread = (count: number, add: (slot: Slot) => void): void => {
    const lengthMs = Math.floor((size.days * 86_400_000 * CAMERAS) / count);
    for (let index = 0; index < count; )
      ledger.transaction(() => {
        for (const end = Math.min(count, index + COMMIT_EVERY); index < end; index++) {
          const [camera, startMs] = [
            `cam${index % CAMERAS}`,
            START_MS + Math.floor(index / CAMERAS) * lengthMs,
          ];
          add({ camera, startMs, lengthMs, name: `${camera}/${isoTime(startMs)}.mp4` });
        }
      });
  };
  const sourceId = rememberSource(ledger, { key: "benchmark", root: "/media/benchmark" });
  rememberAnalysis(ledger, { id: ANALYSIS, model: "deck", settings: {} }, START_MS);
  spread(size.recordings, (slot) => addExamined(ledger, sourceId, slot));
  spread(size.events, (slot) => addSighting(ledger, slot));
  ledger.close();
  return ledger.stateFolder;
}

interface Slot {
  camera: string;
  startMs: number;
  lengthMs: number;
  name: string;
}

/** Its rows alone. Signing a year's recordings into the chain would take longer than all that is measured. */
function addExamined(ledger: Ledger, sourceId: number, { camera, startMs, lengthMs, name }: Slot): void {
  const [durationMs, sha256] = [lengthMs - SEAM_MS, sha256OfJson(name)];
  const placement: Placement = { camera, startMs, timeSource: "name", preset: "plain" };
  const opening = { frames: 50, digest: sha256 };
  const video: VideoFacts = { codec: "h264", ...SIZE, assumed: null, clockJumpsMs: [], opening };
  const { lastInsertRowid } = ledger.run(
    `INSERT INTO recordings (source_id, path, bytes, modified_ms, sha256, status, camera, start_ms, placement,
       duration_ms, examined_ms, video, analysis_id)
     VALUES (@sourceId, @path, 90000000, @startMs, @sha256, 'examined', @camera, @startMs, @placement,
       @durationMs, @durationMs, @video, '${ANALYSIS}')`,
    {
      ...{ sourceId, path: Buffer.from(name), sha256, camera, startMs, durationMs },
      ...{ placement: JSON.stringify(placement), video: JSON.stringify(video) },
    },
  );
  ledger.run(
    `INSERT INTO segments (recording_id, analysis_id, start_ms, end_ms, unread, faults)
     VALUES (?, '${ANALYSIS}', 0, ?, '[]', '[]')`,
    lastInsertRowid,
    durationMs,
  );
}

function addSighting(ledger: Ledger, { camera, startMs, name }: Slot): void {
  const seen = { kind: "sighting", camera, label: "person" };
  const stored = getEvent(ledger, draft(ledger, { ...seen, startMs, endMs: startMs + 9000 }));
  if (!stored) return;
  const span = { start: isoTime(startMs), end: isoTime(startMs + 9000) };
  const file = { bytes: 20_000, sha256: sha256OfJson(stored.id) };
  const event = eventSchema.parse({
    ...{ id: stored.id, revision: 1, score: 0.9, position: { lat: -17.8, lon: 177.4 }, ...seen, ...span },
    recordings: [{ path: name, sha256: sha256OfJson(name), offsetMs: 0, endOffsetMs: 9000 }],
    still: { ...file, ...SIZE, time: span.start, boxes: [[0.1, 0.2, 0.3, 0.4]] },
    tracks: file,
    clip: { ...file, ...SIZE, ...span },
  });
  const kinds = ["still", "tracks", "clip"] as const;
  setFilesOfEvent(
    ledger,
    event,
    kinds.map((kind) => ({ ...file, kind, path: `spool/${event.id}/${kind}` })),
  );
  saveMessage(ledger, stored, event, { state: "stale" });
}
