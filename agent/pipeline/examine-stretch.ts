import { findFaults } from "../events/faults.ts";
import { outlineOf } from "../events/outline.ts";
import { lineFor } from "../events/settings.ts";
import { movementIn } from "../events/unseen-crew.ts";
import type { FullTrack, Movement, Stretch, Track } from "../ledger/stretches.ts";
import type { DecodedFrame } from "../media/pass.ts";
import { measurePicture, type PictureQuality } from "../media/picture-quality.ts";
import {
  byStart,
  type CausedSpan,
  clipTo,
  joinSpans,
  lengthOf,
  type Span,
  subtract,
  widen,
} from "../protocol/time.ts";
import type { Box } from "../protocol/tracks.ts";
import { ChangeGate } from "../vision/change-gate.ts";
import type { Detection } from "../vision/detection.ts";
import { linkTracks, type Sample } from "../vision/tracking.ts";
import { lookClosely } from "./close-look.ts";
import type { Identified } from "./identify.ts";
import type { Pipeline } from "./pipeline.ts";
import { closingFrames, coarseFrames, fineFrames, lostAfterMs, paceFor, strongSpanOf } from "./sampling.ts";

export interface Examined {
  stretch: Stretch & Partial<Movement>;
  tracks: FullTrack[];
}

/** Looks through one stretch, coarse and then fine. `onFrame` hears how far the coarse look has come. */
export async function examineStretch(
  { decoder, detector, analysis }: Pipeline,
  { recording, video }: Identified,
  span: Span,
  { signal, onFrame }: { signal: AbortSignal; onFrame(coarseShare: number): void },
): Promise<Examined> {
  const { camera } = recording.placement;
  const { counting } = analysis.settings;
  const pace = paceFor(analysis.settings.pace, {
    counts: Object.hasOwn(counting.lines, camera),
    tiled: !!detector.rulesFor(camera).tiles,
  });
  const coarse = coarseFrames(video, span, pace.intervalMs);
  // In very slow video, one frame must still be able to follow on from the last.
  const waitsMs = coarse.flatMap((sample) => subtract(sample, video.missing)).map(lengthOf);
  const lostMs = Math.max(lostAfterMs(analysis.settings.pace), ...waitsMs.map((waitMs) => waitMs + 1));
  const size = detector.frameSize(video, camera);
  const gate = new ChangeGate(pace.maxSkips, {
    detect: async (frame) => (await detector.detect(frame, camera, signal)).map(rounded),
    rulesOut: (frame, strip) => detector.rulesOut(frame, strip, camera, signal),
  });
  const samples = new Map<number, Sample>();
  const qualities = new Map<number, PictureQuality>();

  async function look(frames: readonly number[], onSound?: (frame: DecodedFrame) => void): Promise<Track[]> {
    const unseen = [...new Set(frames)].filter((frame) => !samples.has(frame)).sort((a, b) => a - b);
    for await (const frame of decoder.frames(video, unseen, size, signal)) {
      const detections = await gate.detect(frame);
      samples.set(frame.number, {
        offsetMs: Math.round(video.frameOffsetsMs[frame.number] as number),
        detections,
      });
      if (!frame.isDamaged) onSound?.(frame);
      onFrame(qualities.size / coarse.length);
    }
    return linkTracks(
      [...samples.values()].sort((a, b) => a.offsetMs - b.offsetMs),
      lostMs,
    );
  }

  const isCounted = (label: string): boolean => !!lineFor(counting, camera, label);
  const around = (found: readonly Track[]): number[] => fineFrames(video, span, found, pace, isCounted);
  const coarseTracks = await look(
    coarse.map(({ frame }) => frame),
    (frame) => qualities.set(frame.number, measurePicture(frame)),
  );
  const fineTracks = await look([...around(coarseTracks), ...closingFrames(video, coarse, pace)]);
  // What only the closing frame shows has yet to have its edges found.
  const lastCoarseMs = coarse.at(-1)?.startMs ?? 0;
  const tracks = await look(around(fineTracks.filter((track) => strongSpanOf(track).startMs > lastCoarseMs)));

  const person = detector.personLabel(camera);
  const sound = coarse.flatMap(({ frame, ...stoodFor }) => {
    const quality = qualities.get(frame);
    const showsPerson = !!samples
      .get(frame)
      ?.detections.some(({ label, strong }) => strong && label === person);
    return quality
      ? subtract(stoodFor, video.missing).map((part) => ({ ...part, quality, showsPerson }))
      : [];
  });
  const middle = widen(span, -lostMs);
  const outlined = tracks
    .map((track) => ({ ...track, outline: outlineOf(track, lineFor(counting, camera, track.label)) }))
    // A track with no strong point matters only where it may continue one in the next stretch or the last.
    .filter(
      ({ outline }) => outline.hits > 0 || outline.startMs < middle.startMs || outline.endMs > middle.endMs,
    );
  return {
    stretch: {
      ...span,
      unread: unreadIn(span, sound, video.missing, pace.intervalMs),
      faults: findFaults(sound),
      ...(person !== undefined && movementIn(sound)),
    },
    tracks: await lookClosely({ decoder, detector }, { video, camera }, outlined, signal),
  };
}

/** Everything in `span` for which no sound frame stands, with its cause. */
function unreadIn(
  span: Span,
  sound: readonly Span[],
  missing: readonly CausedSpan[],
  intervalMs: number,
): CausedSpan[] {
  const damaged = joinSpans(subtract(span, [...sound, ...missing]))
    // A stream may begin a few frames before its first keyframe.
    .filter(({ startMs, endMs }) => startMs > 0 || endMs >= Math.min(intervalMs, span.endMs))
    .map((part) => ({ ...part, cause: "the video is damaged" }));
  return [...clipTo(missing, span), ...damaged].sort(byStart);
}

// Further digits are noise, and would only swell the ledger and the link.
function rounded(detection: Detection): Detection {
  const round = (value: number): number => Math.round(value * 10_000) / 10_000;
  return { ...detection, score: round(detection.score), box: detection.box.map(round) as Box };
}
