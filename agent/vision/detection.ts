import type { Size } from "../media/frame.ts";
import type { Region, Turn } from "../media/pictures/resample.ts";
import type { Box, Colour } from "../protocol/tracks.ts";

export interface Detection {
  label: string;
  score: number;
  box: Box;
  /**
   * The score reaches its label's confidence, so the detection can start a track. A weak one can only
   * continue a track.
   */
  strong: boolean;
  /** The mean colour of the box's centre, set only for what may be a catch. */
  colour?: Colour;
}

/** Two detections of an object that has not moved have at least this IoU, even if one is poor. */
const SAME_OVERLAP = 0.3;

/**
 * A part of a picture to look at closely, and how long the smallest thing sought there is, in lengths of the
 * picture.
 */
export interface Window {
  box: Box;
  soughtLength: number;
}

/** Intersection over union: 0 for boxes apart, 1 for the same box. */
export function overlapOf(a: Box, b: Box): number {
  const shared = sharedArea(a, b);
  return shared && shared / (areaOf(a) + areaOf(b) - shared);
}

export function isSamePlace(a: Box, b: Box): boolean {
  return overlapOf(a, b) >= SAME_OVERLAP;
}

export function isSameThing(a: Detection, b: Detection): boolean {
  return a.label === b.label && isSamePlace(a.box, b.box);
}

export function sharedArea(a: Box, b: Box): number {
  const width = Math.min(a[2], b[2]) - Math.max(a[0], b[0]);
  const height = Math.min(a[3], b[3]) - Math.max(a[1], b[1]);
  return width <= 0 || height <= 0 ? 0 : width * height;
}

export function areaOf([left, top, right, bottom]: Box): number {
  return (right - left) * (bottom - top);
}

export function boxAround(boxes: readonly Box[]): Box {
  return boxes.reduce((a, b) => [
    Math.min(a[0], b[0]),
    Math.min(a[1], b[1]),
    Math.max(a[2], b[2]),
    Math.max(a[3], b[3]),
  ]);
}

/** A box with `margin`, in lengths of the picture, added on every side as far as the picture goes. */
export function widenBox([left, top, right, bottom]: Box, margin: number, { width, height }: Size): Box {
  const pixels = margin * Math.max(width, height);
  const [x, y] = [pixels / width, pixels / height];
  return [Math.max(0, left - x), Math.max(0, top - y), Math.min(1, right + x), Math.min(1, bottom + y)];
}

/** A region of a frame, as fractions of it. */
export function boxOf({ left, top, width, height }: Region, frame: Size): Box {
  return [
    left / frame.width,
    top / frame.height,
    (left + width) / frame.width,
    (top + height) / frame.height,
  ];
}

/** A box in a frame's pixels: at least one, and none outside the frame. */
export function regionOf(box: Box, frame: Size): Region {
  const span = (from: number, to: number, length: number): [number, number] => {
    const start = Math.min(length - 1, Math.max(0, Math.round(from * length)));
    return [start, Math.max(1, Math.min(length, Math.round(to * length)) - start)];
  };
  const [[left, width], [top, height]] = [
    span(box[0], box[2], frame.width),
    span(box[1], box[3], frame.height),
  ];
  return { left, top, width, height };
}

/** Where a box lies once its picture is `turned`. */
export function turnedBox([left, top, right, bottom]: Box, { mirrors, inverts, transposes }: Turn): Box {
  const [x1, x2] = mirrors ? [1 - right, 1 - left] : [left, right];
  const [y1, y2] = inverts ? [1 - bottom, 1 - top] : [top, bottom];
  return transposes ? [y1, x1, y2, x2] : [x1, y1, x2, y2];
}
