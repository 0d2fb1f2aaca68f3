// Showing the model only parts of a frame: those that have changed, or where an animal is expected.

import type { Frame, Size } from "../../media/frame.ts";
import type { Box } from "../../protocol/tracks.ts";
import { areaOf, type Detection, regionOf, sharedArea, type Window, widenBox } from "../detection.ts";
import { type Detector, type Found, toDetection } from "../detector.ts";
import { placeAt } from "../model/input.ts";
import { select } from "../selection/selection.ts";
import { costOf, partsAround, zoomOf } from "./change.ts";
import type { PartialDetection } from "./change-gate.ts";

/**
 * An object scores lower in a part than in the whole frame. So the best candidate that reaches this `share`
 * of the weak threshold, and is small enough to be enlarged, gets a closer look.
 */
const HINT = { share: 0.4, largest: 0.1 };
/**
 * Parts that cost more than this share of a whole frame save too little, as the whole may be needed after
 * all.
 */
const DEAREST_PARTS = 0.85;
/**
 * A model whose input is no larger than this is quick, so a detection in a part only prompts a look at the
 * whole frame.
 */
const SMALL_MODEL_PX = 320;

/** A window is enlarged by up to this much, since the model then finds small animals far better. */
const CLOSE_ZOOM = 1.5;
/**
 * A window is enlarged only until the object sought is this long, or the window has this share of a whole
 * frame's pixels.
 */
const CLOSE_ENOUGH = { soughtPx: 125, share: 0.45 };

/** The size to scale a camera's frames to before `detectIn`. */
export function closeFrameSize(detector: Detector, picture: Size, camera: string): Size {
  const usual = detector.frameSize(picture, camera);
  const zoom = detector.takesParts(camera)
    ? Math.min(CLOSE_ZOOM, Math.max(1, picture.width / usual.width))
    : 1;
  return { width: Math.round(usual.width * zoom), height: Math.round(usual.height * zoom) };
}

/** Whether a whole frame costs so much that it pays to show the model no more than it must see. */
export function isSparing(detector: Detector, camera: string): boolean {
  const { width, height } = detector.model.input.size;
  return detector.takesParts(camera) && Math.max(width, height) > SMALL_MODEL_PX;
}

/**
 * Like `Detector.detect`, for some `labels` in some windows of a frame. Call it only if the detector
 * `takesParts`.
 */
export async function detectIn(
  detector: Detector,
  frame: Frame,
  { windows, labels }: { windows: readonly Window[]; labels: readonly string[] },
  camera: string,
  signal: AbortSignal,
): Promise<Detection[]> {
  const usualScale = detector.frameSize(frame, camera).width / frame.width;
  const longerPx = Math.max(frame.width, frame.height);
  const lookAt = async (some: readonly Window[]): Promise<Found[]> => {
    const framings = some.map(({ box, soughtLength }) => {
      const enough = CLOSE_ENOUGH.soughtPx / (soughtLength * longerPx);
      const affordable = usualScale * Math.sqrt(CLOSE_ENOUGH.share / areaOf(box));
      return placeAt(regionOf(box, frame), Math.min(1, Math.max(usualScale, Math.min(enough, affordable))));
    });
    const found = await detector.findAt(frame, framings, camera, {}, signal);
    return found.filter(({ rule }) => labels.includes(rule.label));
  };
  const found = await lookAt(windows);
  // What a window's edge cuts is looked at again, with its surroundings.
  const again = await lookAt(
    found.filter(({ cut, strong }) => cut && strong).map(({ box }) => surrounding(box, frame)),
  );
  return select(
    [...found, ...again].filter(({ cut }) => !cut),
    detector.rulesFor(camera).agnosticNms,
  ).map(toDetection);
}

/**
 * The detections in some parts of a frame of the detector's `frameSize`. Undefined if it is better to look at
 * the whole.
 */
export async function detectParts(
  detector: Detector,
  frame: Frame,
  parts: readonly Box[],
  camera: string,
  signal: AbortSignal,
): Promise<PartialDetection[] | undefined> {
  const cost = parts.reduce((sum, part) => sum + costOf(part), 0);
  if (!detector.takesParts(camera) || cost > DEAREST_PARTS) return undefined;
  const spares = isSparing(detector, camera);
  const lookAt = (some: readonly Box[], floorShare: number): Promise<Found[]> => {
    const framings = some.map((part) => placeAt(regionOf(part, frame), spares ? zoomOf(part) : 1));
    return detector.findAt(frame, framings, camera, { floorShare }, signal);
  };
  if (!spares) return (await lookAt(parts, 1)).length === 0 ? [] : undefined;

  const all = await lookAt(parts, HINT.share);
  const found = all.filter(({ score, rule }) => score >= rule.weakConfidence);
  const isNew = (one: Found): boolean =>
    found.every(({ box, rule }) => rule !== one.rule || sharedArea(box, one.box) === 0);
  const hint = all.find((one) => !one.cut && areaOf(one.box) < HINT.largest && isNew(one));
  const closer = await lookAt(hint ? partsAround([hint.box], frame) : [], 1);
  const kept = select([...found, ...closer.filter(({ cut }) => !cut)], detector.rulesFor(camera).agnosticNms);
  return kept.map((one) => ({ ...toDetection(one), cut: one.cut }));
}

function surrounding(box: Box, frame: Size): Window {
  const { width, height } = regionOf(box, frame);
  const length = Math.max(width, height) / Math.max(frame.width, frame.height);
  return { box: widenBox(box, length, frame), soughtLength: length };
}
