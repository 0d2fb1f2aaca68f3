// What an animal looks like, from the pixels alone, so that it works with any model.
import type { Frame } from "../media/frame.ts";
import { median } from "../platform/collections.ts";
import type { Box, Colour } from "../protocol/tracks.ts";

export interface Appearance {
  length: number;
  colour: Colour;
  species?: string | undefined;
}

/** Whichever way a long animal lies in its box, this share of the box, about its centre, is mostly animal. */
const MIDDLE_SHARE = 0.3;
/** One animal's boxes and colours differ by about this much from one moment to another. */
const USUAL = { lengthRatio: 1.25, brightnessLevels: 15, hueLevels: 8 };

/** Two detections of one animal seldom exceed this `unlikeness`. */
export const ALIKE = 1.5;
export const NO_COLOUR: Colour = [0, 0, 0];

export function colourIn({ width, height, rgb }: Frame, [left, top, right, bottom]: Box): Colour {
  const middleOf = (from: number, to: number, pixels: number): [first: number, end: number] => {
    const inset = ((to - from) * (1 - MIDDLE_SHARE)) / 2;
    const first = Math.min(pixels - 1, Math.floor((from + inset) * pixels));
    return [first, Math.max(first + 1, Math.ceil((to - inset) * pixels))];
  };
  const [[firstX, endX], [firstY, endY]] = [middleOf(left, right, width), middleOf(top, bottom, height)];
  const meanOf = (channel: number): number => {
    let sum = 0;
    for (let y = firstY; y < endY; y++)
      for (let x = firstX; x < endX; x++) sum += rgb[(y * width + x) * 3 + channel] as number;
    return Math.round(sum / ((endX - firstX) * (endY - firstY)));
  };
  return [meanOf(0), meanOf(1), meanOf(2)];
}

/** An animal's median appearance. Expects at least one detection of it. */
export function appearanceOf(sights: readonly Appearance[]): Appearance {
  const usual = (read: (sight: Appearance) => number): number => median(sights.map(read)) as number;
  return {
    length: usual(({ length }) => length),
    colour: [0, 1, 2].map((channel) => usual(({ colour }) => colour[channel] as number)) as Colour,
    species: sights.find(({ species }) => species)?.species,
  };
}

/** The distance between appearances: mostly 1 or less for one animal, and infinite for two species. */
export function unlikeness(a: Appearance, b: Appearance): number {
  if (a.species && b.species && a.species !== b.species) return Infinity;
  const [red, green, blue] = a.colour.map(
    (level, channel) => level - (b.colour[channel] as number),
  ) as Colour;
  const brightness = (red + green + blue) / 3;
  const differences = [
    Math.log(a.length / b.length) / Math.log(USUAL.lengthRatio),
    brightness / USUAL.brightnessLevels,
    Math.hypot(red - brightness, green - brightness, blue - brightness) / USUAL.hueLevels,
  ];
  return Math.hypot(...differences) / Math.sqrt(differences.length);
}
