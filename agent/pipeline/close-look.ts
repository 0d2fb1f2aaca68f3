import type { FullTrack, TrackPoint } from "../ledger/stretches.ts";
import type { Frame } from "../media/frame.ts";
import type { Video } from "../media/probe.ts";
import { frameAt } from "../media/timeline.ts";
import { groupBy } from "../platform/collections.ts";
import type { MasksFile } from "../protocol/masks.ts";
import type { Scores } from "../vision/classifier.ts";
import type { Detector } from "../vision/detector.ts";
import type { Pipeline } from "./pipeline.ts";

/** Adds species, FAO codes and masks to tracks, from their clearest frames at full size. Most models need none. */
export async function lookClosely(
  { decoder, detector }: Pick<Pipeline, "decoder" | "detector">,
  { video, camera }: { video: Video; camera: string },
  tracks: readonly FullTrack[],
  signal: AbortSignal,
): Promise<FullTrack[]> {
  const { classifier } = detector;
  const looks = tracks.flatMap((track) => {
    const crops = classifier?.appliesTo(track.label) ? classifier.settings.crops : 0;
    const clearest = track.points.filter(({ strong }) => strong).sort((a, b) => b.score - a.score);
    return clearest
      .map((point, rank) => ({
        track,
        point,
        isCrop: rank < crops,
        isMasked: rank === 0 && detector.segments,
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

  return tracks.map(({ label, points, outline }) => {
    const species = classifier?.vote(points.flatMap((point) => scores.get(point) ?? []));
    const faoCode = (species && detector.faoCode(species.label)) ?? detector.faoCode(label);
    return {
      label,
      points: points.map((point) => ({ ...point, masks: masks.get(point) })),
      outline: { ...outline, species, faoCode },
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
