import { pathOf } from "../../catches/follow.ts";
import { isCatchLabel } from "../../catches/labels.ts";
import type { Segment } from "../../events/coverage.ts";
import { findFaults } from "../../events/faults.ts";
import { lineFor, lineOf } from "../../events/settings.ts";
import { type SummarisedTrack, summariseTrack } from "../../events/track-summary.ts";
import { type Movement, movementIn } from "../../events/unseen-crew.ts";
import { measurePicture, type PictureQuality } from "../../media/decode/picture-quality.ts";
import type { Frame } from "../../media/frame.ts";
import { frameAt, type Timeline, type Video } from "../../media/probe/timeline.ts";
import { groupBy } from "../../platform/collections.ts";
import type { MasksFile } from "../../protocol/masks.ts";
import {
  byStart,
  type CausedSpan,
  clipTo,
  joinSpans,
  lengthOf,
  type Span,
  subtract,
  widen,
} from "../../protocol/time.ts";
import type { Scores } from "../../vision/classifier.ts";
import type { Detector } from "../../vision/detector.ts";
import { linkTracks, type Track, type TrackPoint } from "../../vision/tracking/tracking.ts";
import type { Pipeline } from "../pipeline.ts";
import type { Identified } from "../recordings/identify.ts";
import { Sampler } from "./sampler.ts";
import { closingFrames, coarseFrames, fineFrames, lostAfterMs, strongSpanOf } from "./sampling.ts";

export interface Examined {
  segment: Segment & Partial<Movement>;
  tracks: SummarisedTrack[];
}

/**
 * Examines one segment: coarse samples first, then fine ones at the edges of activity, then more wherever an
 * animal moves. `onFrame` is called with the share of the coarse samples that is done.
 */
export async function examineSegment(
  { decoder, detector, analysis }: Pipeline,
  { recording, video }: Identified,
  span: Span,
  { signal, onFrame }: { signal: AbortSignal; onFrame(coarseShare: number): void },
): Promise<Examined> {
  const { camera } = recording.placement;
  const { counting, pace: sampling } = analysis.settings;
  const view = { size: video, line: lineOf(counting, camera) };
  const isCatch = (label: string): boolean =>
    isCatchLabel(counting, camera, { label, hasFaoCode: !!detector.faoCode(label) });
  const followed = detector
    .rulesFor(camera)
    .labels.map(({ label }) => label)
    .filter((label) => isCatch(label) || lineFor(counting, camera, label));
  const coarse = coarseFrames(video, span, sampling.intervalMs);
  // At a very low frame rate, a track must still survive from one sample to the next.
  const waitsMs = coarse.flatMap((sample) => subtract(sample, video.missing)).map(lengthOf);
  const lostMs = Math.max(lostAfterMs(sampling), ...waitsMs.map((waitMs) => waitMs + 1));
  const qualities = new Map<number, PictureQuality>();
  const sampler = new Sampler(
    { decoder, detector, video, camera, view, sampling, followed, isCatch },
    { signal, onFrame: () => onFrame(qualities.size / coarse.length) },
  );

  const linked = (): Track[] =>
    linkTracks(
      sampler.samplesOf((label) => !followed.includes(label)),
      lostMs,
    );
  await sampler.sampleChecked(
    coarse.map(({ frame }) => frame),
    (frame) => qualities.set(frame.number, measurePicture(frame)),
  );
  await sampler.sampleWhole([
    ...fineFrames(video, span, linked(), sampling),
    ...closingFrames(video, coarse, sampling),
  ]);
  // A track that only the closing frame shows still needs fine samples to find its start.
  const lastCoarseMs = coarse.at(-1)?.startMs ?? 0;
  const late = linked().filter((track) => strongSpanOf(track).startMs > lastCoarseMs);
  await sampler.sampleWhole(fineFrames(video, span, late, sampling));
  const animals = await sampler.follow(lostMs);
  const tracks = [...linked(), ...animals];

  const person = detector.personLabel(camera);
  const sound = coarse.flatMap(({ frame, ...stoodFor }) => {
    const quality = qualities.get(frame);
    const showsPerson = sampler.detectionsIn(frame).some(({ label, strong }) => strong && label === person);
    return quality
      ? subtract(stoodFor, video.missing).map((part) => ({ ...part, quality, showsPerson }))
      : [];
  });
  const middle = widen(span, -lostMs);
  const summarised = tracks
    .map((track) => {
      const summary = summariseTrack(track, lineFor(counting, camera, track.label));
      return {
        ...track,
        summary: { ...summary, path: isCatch(track.label) ? pathOf(track, video) : undefined },
      };
    })
    // A track with no confident detection matters only if it may continue one in a neighbouring segment.
    .filter(
      ({ summary }) => summary.hits > 0 || summary.startMs < middle.startMs || summary.endMs > middle.endMs,
    );
  return {
    segment: {
      ...span,
      unread: unreadIn(span, sound, video, sampling.intervalMs),
      faults: findFaults(sound),
      ...(person !== undefined && movementIn(sound)),
    },
    tracks: await addSpeciesAndMasks({ decoder, detector }, { video, camera }, summarised, signal),
  };
}

/** The parts of `span` that no undamaged sample stands for, each with its cause. */
function unreadIn(
  span: Span,
  sound: readonly Span[],
  { missing, isGradual }: Timeline,
  intervalMs: number,
): CausedSpan[] {
  const damaged = joinSpans(subtract(span, [...sound, ...missing]))
    // A stream may begin a few frames before its first keyframe.
    .filter(({ startMs, endMs }) => startMs > 0 || endMs >= Math.min(intervalMs, span.endMs))
    .map((part) => ({
      ...part,
      cause: isGradual && part.startMs === 0 ? "no whole picture has built up yet" : "the video is damaged",
    }));
  return [...clipTo(missing, span), ...damaged].sort(byStart);
}

/** Adds species, FAO codes and masks from tracks' clearest frames at full size. Most models need none. */
async function addSpeciesAndMasks(
  { decoder, detector }: Pick<Pipeline, "decoder" | "detector">,
  { video, camera }: { video: Video; camera: string },
  tracks: readonly SummarisedTrack[],
  signal: AbortSignal,
): Promise<SummarisedTrack[]> {
  const { classifier } = detector;
  const looks = tracks.flatMap((track) => {
    const crops = classifier?.appliesTo(track.label) ? classifier.settings.crops : 0;
    const clearest = track.points.filter(({ strong }) => strong).sort((a, b) => b.score - a.score);
    return clearest
      .map((point, rank) => ({
        track,
        point,
        isCrop: rank < crops,
        isMasked: rank === 0 && detector.makesMasks,
      }))
      .filter(({ isCrop, isMasked }) => isCrop || isMasked);
  });

  const byFrame = groupBy(looks, ({ point }) => frameAt(video, point.offsetMs));
  const scores = new Map<TrackPoint, Scores>();
  const masks = new Map<TrackPoint, MasksFile>();
  const frames = [...byFrame.keys()].sort((a, b) => a - b);
  for await (const frame of decoder.frames(
    video,
    frames,
    { width: video.width, height: video.height },
    signal,
  )) {
    for (const { point, isCrop, isMasked } of byFrame.get(frame.number) ?? []) {
      if (isCrop && classifier) scores.set(point, await classifier.scores(frame, point.box, signal));
      if (isMasked) masks.set(point, await masksIn(detector, frame, camera, signal));
    }
  }

  return tracks.map(({ label, points, summary }) => {
    const species = classifier?.vote(points.flatMap((point) => scores.get(point) ?? []));
    const faoCode = (species && detector.faoCode(species.label)) ?? detector.faoCode(label);
    return {
      label,
      points: points.map((point) => ({ ...point, masks: masks.get(point) })),
      summary: { ...summary, species, faoCode },
    };
  });
}

async function masksIn(
  detector: Detector,
  frame: Frame,
  camera: string,
  signal: AbortSignal,
): Promise<MasksFile> {
  const found = await detector.examine(frame, camera, signal);
  const objects = found.flatMap(({ label, score, box, mask }) => (mask ? [{ label, score, box, mask }] : []));
  return { width: frame.width, height: frame.height, objects };
}
