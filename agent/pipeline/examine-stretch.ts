import { findFaults } from "../events/faults.ts";
import { outlineOf } from "../events/outline.ts";
import { lineFor } from "../events/settings.ts";
import type { FullTrack, Stretch, Track } from "../ledger/stretches.ts";
import { type DecodedFrame, decodeFrames } from "../media/decode.ts";
import { measurePicture, type PictureQuality } from "../media/picture-quality.ts";
import { byStart, type CausedSpan, clipTo, joinSpans, type Span, subtract, widen } from "../protocol/time.ts";
import type { Box } from "../protocol/tracks.ts";
import type { Detection } from "../vision/detection.ts";
import { linkTracks, type Sample } from "../vision/tracking.ts";
import { lookClosely } from "./close-look.ts";
import type { Identified } from "./identify.ts";
import type { Pipeline } from "./pipeline.ts";
import { closingFrames, coarseFrames, fineFrames, lostAfterMs } from "./sampling.ts";

export interface Examined {
  stretch: Stretch;
  tracks: FullTrack[];
}

/** Looks through one stretch, coarse and then fine. `onFrame` hears how far the coarse look has come. */
export async function examineStretch(
  { ffmpeg, detector, analysis }: Pipeline,
  { recording, video }: Identified,
  span: Span,
  { signal, onFrame }: { signal: AbortSignal; onFrame(coarseShare: number): void },
): Promise<Examined> {
  const { camera } = recording.placement;
  const { pace, counting } = analysis.settings;
  const coarse = coarseFrames(video, span, pace.intervalMs);
  const samples = new Map<number, Sample>();
  const qualities = new Map<number, PictureQuality>();

  async function look(frames: readonly number[], onSound?: (frame: DecodedFrame) => void): Promise<Track[]> {
    for await (const frame of decodeFrames(
      ffmpeg,
      video,
      frames,
      detector.frameSize(video, camera),
      signal,
    )) {
      const detections = (await detector.detect(frame, camera, signal)).map(rounded);
      samples.set(frame.number, {
        offsetMs: Math.round(video.frameOffsetsMs[frame.number] as number),
        detections,
      });
      if (!frame.isDamaged) onSound?.(frame);
      onFrame(qualities.size / coarse.length);
    }
    return linkTracks(
      [...samples.values()].sort((a, b) => a.offsetMs - b.offsetMs),
      lostAfterMs(pace),
    );
  }

  const standing = new Set(coarse.map(({ frame }) => frame));
  const firstTracks = await look([...standing, ...closingFrames(video, coarse, pace)], (frame) => {
    if (standing.has(frame.number)) qualities.set(frame.number, measurePicture(frame));
  });
  const fine = fineFrames(video, span, firstTracks, pace, (label) => !!lineFor(counting, camera, label));
  const tracks = await look(fine.filter((frame) => !samples.has(frame)));

  const sound = coarse.flatMap(({ frame, ...stoodFor }) => {
    const quality = qualities.get(frame);
    return quality ? subtract(stoodFor, video.missing).map((part) => ({ ...part, quality })) : [];
  });
  const middle = widen(span, -lostAfterMs(pace));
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
    },
    tracks: await lookClosely({ ffmpeg, detector }, { video, camera }, outlined, signal),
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
