// Makes validation pictures harder, in the same way on every run. It shares no code with the training's
// scenes.

import { execFile } from "node:child_process";
import { readdir, writeFile } from "node:fs/promises";
import path from "node:path";
import { promisify } from "node:util";
import type { Size } from "../../agent/media/frame.ts";
import type { Box } from "../../agent/protocol/tracks.ts";
import type { Picture } from "./detect.ts";

const FRAME_PX = 1280;
const FISH_PX = { shortest: 80, longest: 320 };
const COVERED = { least: 0.1, most: 0.35 };
const WHITE = 232;

interface Sprite extends Size {
  rgba: Buffer;
}

/**
 * A repeatable stand-in for a random number: multiples of the roots of primes spread evenly from 0 to 1, and
 * independently of each other.
 */
function spread(index: number, prime: number): number {
  return ((index + 1) * Math.sqrt(prime)) % 1;
}

async function ffmpeg(...args: string[]): Promise<Buffer> {
  const options = { encoding: "buffer", maxBuffer: Infinity } as const;
  return (await promisify(execFile)("ffmpeg", ["-nostdin", "-v", "error", "-y", ...args], options)).stdout;
}

function fitted(sidePx: number): string {
  return `scale=${sidePx}:${sidePx}:force_original_aspect_ratio=decrease`;
}

async function decode(file: string, filters: string): Promise<Sprite> {
  const pam = await ffmpeg(
    "-i",
    file,
    "-vf",
    `format=rgba,${filters}`,
    "-c:v",
    "pam",
    "-f",
    "image2pipe",
    "-",
  );
  const [header = "", width, height] =
    /^P7\nWIDTH (\d+)\nHEIGHT (\d+)\n.*?ENDHDR\n/s.exec(pam.toString("latin1", 0, 99)) ?? [];
  return { width: Number(width), height: Number(height), rgba: pam.subarray(header.length) };
}

/** Each picture, turned clockwise by zero to three quarter turns. */
export async function turned(pictures: readonly Picture[], folder: string): Promise<Picture[]> {
  const made: Picture[] = [];
  for (const [index, { file: source, labels }] of pictures.entries()) {
    const quarters = Array.from({ length: Math.floor(spread(index, 2) * 4) }, () => "transpose=clock");
    const turn = (box: Box): Box => quarters.reduce<Box>(([l, t, r, b]) => [1 - b, l, 1 - t, r], box);
    const file = path.join(folder, `turned-${index}.png`);
    await ffmpeg("-i", source, "-vf", ["format=rgb24", ...quarters].join(","), file);
    made.push({ file, labels: labels.map(({ name, box }) => ({ name, box: turn(box) })) });
  }
  return made;
}

/** Cut-outs from the photos that show one fish on a white background, which is made transparent. */
export async function fishOnWhite(photos: readonly Picture[]): Promise<Sprite[]> {
  const sprites: Sprite[] = [];
  for (const { file, labels } of photos) {
    if (labels.length !== 1) continue;
    const sprite = await decode(file, fitted(400));
    const { width, height, rgba } = sprite;
    const isWhite = (at: number): boolean =>
      rgba.subarray(at * 4, at * 4 + 3).every((level) => level > WHITE);
    const rim = [
      ...Array.from({ length: width }, (_, x) => [width + x, (height - 2) * width + x]),
      ...Array.from({ length: height }, (_, y) => [y * width + 1, (y + 1) * width - 2]),
    ].flat();
    if (rim.filter(isWhite).length < rim.length * 0.97) continue;
    const [left, top, right, bottom] = (labels[0] as Picture["labels"][number]).box;
    const ground = new Set(rim.filter(isWhite));
    for (const at of ground) {
      for (const next of [at - 1, at + 1, at - width, at + width])
        if (next >= 0 && next < width * height && isWhite(next)) ground.add(next);
    }
    for (let at = 0; at < width * height; at++) {
      const [x, y] = [(at % width) / width, at / width / height];
      const touchesGround = [at, at - 1, at + 1, at - width, at + width].some((near) => ground.has(near));
      // Rulers and captions lie outside the box.
      if (touchesGround || x < left || x > right || y < top || y > bottom) rgba[at * 4 + 3] = 0;
    }
    sprites.push(sprite);
  }
  return sprites;
}

export async function cutOutsIn(folder: string): Promise<Sprite[]> {
  const sprites: Sprite[] = [];
  for (const name of (await readdir(folder)).sort())
    sprites.push(await decode(path.join(folder, name), fitted(400)));
  return sprites;
}

/**
 * The scenes, 1280 px long, each with two of the fish pasted in at any angle and partly covered. With no
 * `fish`, nothing is pasted.
 */
export async function withFish(
  scenes: readonly Picture[],
  fish: readonly Sprite[],
  stem: string,
  lengthsPx = FISH_PX,
): Promise<Picture[]> {
  const made: Picture[] = [];
  for (const [index, { file: source }] of scenes.entries()) {
    const scene = await decode(source, fitted(FRAME_PX));
    const numbers = fish.length > 0 ? [index * 2, index * 2 + 1] : [];
    const labels = numbers.map((number) => ({
      name: "fish",
      box: paste(scene, fish[number % fish.length] as Sprite, number, lengthsPx),
    }));
    const [raw, file] = [`${stem}.rgba`, `${stem}-${index}.jpg`];
    await writeFile(raw, scene.rgba);
    await ffmpeg(
      "-f",
      "rawvideo",
      "-pix_fmt",
      "rgba",
      "-s",
      `${scene.width}x${scene.height}`,
      "-i",
      raw,
      "-q:v",
      "4",
      file,
    );
    made.push({ file, labels });
  }
  return made;
}

/**
 * Pastes a fish into the scene's left half if `number` is even, or else its right. Returns the whole fish's
 * box.
 */
function paste(scene: Sprite, fish: Sprite, number: number, { shortest, longest }: typeof FISH_PX): Box {
  const solid = Array.from({ length: fish.width * fish.height }, (_, at) => at).filter(
    (at) => (fish.rgba[at * 4 + 3] as number) > 127,
  );
  const xs = solid.map((at) => at % fish.width);
  const [nose, tail] = [xs.reduce((a, b) => Math.min(a, b)), xs.reduce((a, b) => Math.max(a, b))];
  const lengthPx = shortest + spread(number, 3) * (longest - shortest);
  const angle = spread(number, 5) * 2 * Math.PI;
  const [cos, sin] = [Math.cos, Math.sin].map((part) => (part(angle) * lengthPx) / (tail - nose)) as [
    number,
    number,
  ];
  const centreX = (0.15 + 0.45 * (number % 2) + 0.25 * spread(number, 7)) * scene.width;
  const centreY = (0.25 + 0.5 * spread(number, 11)) * scene.height;
  const covered = COVERED.least + spread(number, 13) * (COVERED.most - COVERED.least);
  const coverStart = spread(number, 17) * (1 - covered);

  // Each of the scene's pixels takes the mean of the fish's pixels that fall in it. The fish is never
  // enlarged.
  const sums = new Map<number, { levels: number[]; count: number }>();
  const box: Box = [1, 1, 0, 0];
  for (const at of solid) {
    for (const [subX, subY] of [
      [0, 0],
      [0.5, 0],
      [0, 0.5],
      [0.5, 0.5],
    ] as const) {
      const [x, y] = [
        (at % fish.width) + subX - (nose + tail) / 2,
        Math.floor(at / fish.width) + subY - fish.height / 2,
      ];
      const [column, row] = [
        Math.floor(centreX + x * cos - y * sin),
        Math.floor(centreY + x * sin + y * cos),
      ];
      if (column < 0 || column >= scene.width || row < 0 || row >= scene.height) continue;
      const [across, down] = [column / scene.width, row / scene.height];
      box.splice(
        0,
        4,
        Math.min(box[0], across),
        Math.min(box[1], down),
        Math.max(box[2], across),
        Math.max(box[3], down),
      );
      // Where the fish is left out, the scene seems to lie over it.
      const along = x / (tail - nose) + 0.5;
      if (along >= coverStart && along < coverStart + covered) continue;
      const { levels, count } = sums.get(row * scene.width + column) ?? { levels: [0, 0, 0], count: 0 };
      const added = levels.map((level, channel) => level + (fish.rgba[at * 4 + channel] as number));
      sums.set(row * scene.width + column, { levels: added, count: count + 1 });
    }
  }
  for (const [at, { levels, count }] of sums)
    scene.rgba.set(
      levels.map((level) => level / count),
      at * 4,
    );
  return box;
}
