// Hashes and probes a recording, and decides whether it is new, a copy, or a known file that moved or grew.

import { SEAM_MS } from "../../events/coverage.ts";
import type { Ledger } from "../../ledger/ledger.ts";
import {
  getRecording,
  noteChange,
  recordingsWithHash,
  removeRecording,
  updateRecording,
} from "../../ledger/recordings/recordings.ts";
import { forgetSegments } from "../../ledger/recordings/segments.ts";
import { recordingsIn } from "../../ledger/recordings/timeline.ts";
import { steadyRateOf } from "../../media/probe/clock-rate.ts";
import { keyframeGapOf, type Video } from "../../media/probe/timeline.ts";
import { sha256OfFile } from "../../platform/files.ts";
import { type Span, touches, widen } from "../../protocol/time.ts";
import {
  fileOf,
  isInPlace,
  type PlacedRecording,
  type Recording,
  type VideoFacts,
} from "../../sources/recording.ts";
import type { Source } from "../../sources/source.ts";
import { digestOf } from "../analysis.ts";
import { withRetries } from "../errors.ts";
import type { Pipeline } from "../pipeline.ts";
import { dropForerunners } from "./discover.ts";
import { confirmInPlace, markPresent, requireContent } from "./failures.ts";
import { followFirstChannel, shouldMove } from "./place.ts";
import type { Channel } from "./videos.ts";

export interface Identified {
  recording: PlacedRecording;
  video: Video;
}

interface IdentifyOptions {
  signal: AbortSignal;
  onActivity?(): void;
  /** False for a source that could hang whoever reads it. */
  isSafeToRead(sourceId: number): boolean;
}

/** The two streams of one camera start within this of each other. */
const STREAMS_APART_MS = 5000;

/** Hashes and probes a recording. The result is undefined where there is nothing new to examine. */
export async function identify(
  { ledger, videos, analysis }: Pipeline,
  source: Source,
  found: Recording,
  options: IdentifyOptions,
): Promise<Identified | undefined> {
  requireContent(found);
  const sha256 =
    found.sha256 ??
    (await withRetries(() => sha256OfFile(fileOf(found), options.signal, options.onActivity)));
  await confirmInPlace(source, found);
  updateRecording(ledger, found.id, { sha256 });

  const recording = getRecording(ledger, await resolveCopies(ledger, { ...found, sha256 }, options));
  if (recording?.status !== "pending" || !isPlaced(recording)) return undefined;
  const mainStream = mainStreamOf(ledger, recording)?.status;
  if (mainStream === "examined")
    updateRecording(ledger, recording.id, { status: "duplicate", problem: null });
  if (mainStream === "examined" || mainStream === "pending") return undefined;

  const video = await withRetries(() => videos.open(recording, options.signal));
  await confirmInPlace(source, recording);
  if (recording.durationMs === null) {
    await dropEarlierListing(ledger, recording, options);
    dropForerunners(ledger, recording);
    recordVideo(ledger, recording, video);
  } else if (isReadOtherwise(recording, video)) {
    ledger.transaction(() => {
      if (recording.analysisId !== analysis.id) forgetSegments(ledger, recording.id, analysis.id);
      noteChange(ledger, recording.id);
      updateRecording(ledger, recording.id, { durationMs: video.durationMs, video: factsOf(video) });
    });
  }
  const identified = getRecording(ledger, recording.id) as PlacedRecording;
  followFirstChannel(ledger, identified);
  return { recording: identified, video };
}

/** Whether an earlier release, or another ffmpeg, probed a different length, timing or set of cameras. */
function isReadOtherwise({ durationMs, video: facts }: Recording, video: Channel): boolean {
  const [before, now] = [facts, factsOf(video)].map((one) => digestOf([one?.assumed, one?.otherChannels]));
  return durationMs !== video.durationMs || before !== now;
}

function factsOf(video: Channel): VideoFacts {
  const { codec, width, height, assumed, clockJumpsMs, agreesWithSound, otherChannels } = video;
  return {
    ...{ codec, width, height, assumed, clockJumpsMs, agreesWithSound },
    otherChannels: otherChannels.length > 0 ? otherChannels : undefined,
    keyframeGapMs: keyframeGapOf(video),
    steadyRate: steadyRateOf(video),
    opening: openingOf(video),
  };
}

function isPlaced(recording: Recording): recording is PlacedRecording {
  return recording.placement !== null;
}

/** Marks a copy as a duplicate, or gives a moved file back its earlier recording. Returns the id to use. */
async function resolveCopies(
  ledger: Ledger,
  found: Recording & { sha256: string },
  { isSafeToRead }: IdentifyOptions,
): Promise<number> {
  const original = recordingsWithHash(ledger, found.sha256).find(
    ({ durationMs, channel }) => durationMs !== null && channel === 0,
  );
  if (!original || found.durationMs !== null || found.channel > 0) return found.id;

  const isSameFile = fileOf(original).equals(fileOf(found));
  if (!isSameFile && isSafeToRead(original.sourceId) && (await isInPlace(original))) {
    updateRecording(ledger, found.id, { status: "duplicate", problem: null });
    return found.id;
  }
  const { sourceId, path, modifiedMs, namingKey, placement } = found;
  ledger.transaction(() => {
    removeRecording(ledger, found.id);
    updateRecording(ledger, original.id, { sourceId, path, modifiedMs, namingKey });
    markPresent(ledger, original.id);
    if (placement && shouldMove(original.placement, placement))
      updateRecording(ledger, original.id, { placement, dateDoubt: found.dateDoubt });
  });
  return original.id;
}

/** A file that moved to another source before it was ever read would otherwise stay pending where it was. */
async function dropEarlierListing(
  ledger: Ledger,
  recording: PlacedRecording,
  { isSafeToRead }: IdentifyOptions,
): Promise<void> {
  const { camera, startMs } = recording.placement;
  for (const other of recordingsIn(ledger, camera, { startMs, endMs: startMs })) {
    const isUnread = other.status === "pending" && other.durationMs === null;
    if (!isUnread || other.sourceId === recording.sourceId || other.bytes !== recording.bytes) continue;
    if (!isSafeToRead(other.sourceId) || !(await isInPlace(other))) removeRecording(ledger, other.id);
  }
}

function mainStreamOf(ledger: Ledger, { placement }: PlacedRecording): Recording | undefined {
  if (!placement.substream) return undefined;
  const { camera, startMs } = placement;
  return recordingsIn(ledger, camera, widen({ startMs, endMs: startMs }, STREAMS_APART_MS)).find(
    (other) => !other.placement.substream && Math.abs(other.placement.startMs - startMs) <= STREAMS_APART_MS,
  );
}

function recordVideo(ledger: Ledger, { id, placement }: PlacedRecording, video: Channel): void {
  const { durationMs } = video;
  const { camera, startMs, otherStartMs } = placement;
  const known = recordingsIn(ledger, camera, { startMs, endMs: startMs + durationMs }).filter(
    (other) => other.durationMs !== null,
  );
  // A file that was examined while it still grew is the start of this one.
  const outgrown = known.filter(
    (other) =>
      other.gone &&
      other.placement.startMs === startMs &&
      other.video?.opening.digest === openingOf(video, other.video?.opening.frames).digest,
  );
  ledger.transaction(() => {
    for (const earlier of outgrown) removeRecording(ledger, earlier.id);
    updateRecording(ledger, id, {
      durationMs,
      video: factsOf(video),
      problem: null,
    });
    // In the hour that repeats when summer time ends, an overlapping recording takes its other start.
    const isTaken = known.some(
      (other) =>
        !outgrown.includes(other) &&
        touches(spanOf(other), widen({ startMs, endMs: startMs + durationMs }, -SEAM_MS)),
    );
    if (otherStartMs !== undefined && isTaken) {
      updateRecording(ledger, id, {
        placement: { ...placement, startMs: otherStartMs, otherStartMs: startMs },
      });
    }
  });
}

function spanOf({ placement, durationMs }: PlacedRecording): Span {
  return { startMs: placement.startMs, endMs: placement.startMs + (durationMs ?? 0) };
}

// A digest that identifies a file after it has grown. Its headers change, but the sizes of its frames do not,
// except for the last, which may be half written.
function openingOf(
  { storedBytes }: Video,
  frames = Math.max(1, storedBytes.length - 1),
): VideoFacts["opening"] {
  return { frames, digest: digestOf(storedBytes.slice(0, frames)) };
}
