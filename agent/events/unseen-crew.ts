// Warns of a camera on which the model sees no crew. One that is sideways, fogged or unlike anything that the
// model knows is "examined" and shows nobody, just like an empty deck. Movement in the picture tells the two
// apart.

import { movementBetween, type PictureQuality } from "../media/decode/picture-quality.ts";
import type { CameraWarning } from "../protocol/status.ts";
import { HOUR_MS, lengthOf, type Span } from "../protocol/time.ts";

export interface Movement {
  movingMs: number;
  /** The part of `movingMs` in which a person was seen. */
  crewedMs: number;
}

/** A camera is judged by this much of its latest footage. */
export const JUDGED_SPAN_MS = 3 * 86_400_000;
/**
 * The share of the picture that must change to count as movement. A small person who takes a step changes
 * more.
 */
const LEAST_MOVEMENT = 0.003;
/** A stray box now and then does not show that the model can see this deck. */
const LEAST_CREWED_SHARE = 0.002;

/** Each sample stands for its span. Expects the samples in time order. */
export function movementIn(
  samples: readonly (Span & { quality: PictureQuality; showsPerson: boolean })[],
): Movement {
  const moving = samples.filter(({ quality }, index) => {
    const neighbour = samples[index + 1] ?? samples[index - 1];
    return neighbour && movementBetween(quality, neighbour.quality) >= LEAST_MOVEMENT;
  });
  const total = (spans: readonly Span[]): number =>
    Math.round(spans.reduce((sum, span) => sum + lengthOf(span), 0));
  return { movingMs: total(moving), crewedMs: total(moving.filter(({ showsPerson }) => showsPerson)) };
}

export function unseenCrewWarnings(cameras: readonly (Movement & { camera: string })[]): CameraWarning[] {
  return cameras
    .filter(({ movingMs, crewedMs }) => movingMs >= HOUR_MS && crewedMs < movingMs * LEAST_CREWED_SHARE)
    .map(({ camera, movingMs, crewedMs }) => ({
      camera,
      text:
        `${camera} shows ${(movingMs / HOUR_MS).toFixed(1)} h of movement in which the model sees ` +
        `${crewedMs > 0 ? "almost " : ""}no one. If crew work there, check the picture with "deckwatch detect VIDEO --at TIME --draw DIR".`,
    }));
}
