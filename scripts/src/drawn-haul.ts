// A drawn haul with a known catch, seen from above: sea along the top, a rail, and a deckhand who never leaves.
import { once } from "node:events";
import { mkdir, readdir, rename } from "node:fs/promises";
import path from "node:path";
import type { Writable } from "node:stream";
import { pipeline } from "node:stream/promises";
import type { CountingLine } from "../../agent/events/settings.ts";
import { spawnChild } from "../../agent/platform/children.ts";
import type { Fate } from "../../agent/protocol/event.ts";
import { isoTime } from "../../agent/protocol/time.ts";
import type { Box } from "../../agent/protocol/tracks.ts";
import { Drawing, drawDeckhand, drawFish } from "../../agent/vision/drawing/scenes.ts";
import { drawFlatfish, drawFloat, drawHaulDeck, drawLure, drawSwell } from "./drawing.ts";

/** Something that is brought to the rail. */
export interface Hauled {
  /** When it passes the rail, or reaches it. */
  second: number;
  fate: Exclude<Fate, "unknown"> | "gear";
  /** How long it lies on deck. */
  liesSeconds: number;
  /** Where along the rail, from 0 to 1. */
  along: number;
  /** Which of the drawn fish it is. A lure comes and goes as they do, and is no catch. */
  kind: number | "flatfish" | "lure";
  /** Its FAO code, where a reviewer would name it. */
  species?: string;
}

export interface Haul {
  seconds: number;
  hauled: readonly Hauled[];
  camera?: string;
  /** Unix time. */
  startSeconds?: number;
  fileSeconds?: number;
  keyframeSeconds?: number;
}

export interface TrueCatch {
  time: string;
  fate: Fate;
  /** Its FAO code, where a reviewer would name it. */
  species?: string | undefined;
  /** Where a reviewer would draw its box, if the model missed it. */
  shown?: { time: string; box: Box };
}

export interface HaulTruth {
  camera: string;
  line: CountingLine;
  catches: TrueCatch[];
}

type Pose = readonly [second: number, x: number, y: number, degrees: number];

const SIZE = { width: 640, height: 360 };
const RAIL_Y = 144;
const FRAMES_PER_SECOND = 10;
/** So long after the rail, an animal is at rest. */
const SHOWN_SECONDS = 1.5;
const FATES = ["retained", "retained", "discarded", "retained", "released", "retained", "gear"] as const;
export const HAUL_LINE: CountingLine = { from: [0, 0.4], to: [1, 0.4], inside: [0.5, 1] };

/** Things about `everySeconds` apart, the same for the same seed. */
export function planHaul(seconds: number, everySeconds: number, seed: number): Hauled[] {
  let state = ((Math.imul(seed, 2_654_435_761) >>> 1) % 2_147_483_646) + 1;
  const between = (low: number, high: number): number => {
    state = (state * 48_271) % 2_147_483_647;
    return low + ((high - low) * state) / 2_147_483_647;
  };
  const hauled: Hauled[] = [];
  for (let second = 8; second < seconds - 15; second += everySeconds * between(0.4, 1.6)) {
    const fate = FATES[Math.floor(between(0, FATES.length))] as Hauled["fate"];
    hauled.push({ second, fate, liesSeconds: between(4, 10), along: between(0, 1), kind: hauled.length });
  }
  return hauled;
}

function posesOf({ second, fate, liesSeconds, along }: Hauled): Pose[] {
  const x = 90 + 300 * along;
  const coming: Pose[] = [
    [second - 3.5, x - 50, -20, 25],
    [second - 0.5, x, RAIL_Y - 50, -10],
  ];
  if (fate === "released")
    return [...coming, [second + 2, x + 10, RAIL_Y - 45, 10], [second + 4, x - 60, -30, -30]];
  const lying: Pose[] = [second + 1, second + 1 + liesSeconds].map((at) => [at, x + 20, RAIL_Y + 100, 15]);
  const gone: Pose[] =
    fate === "discarded"
      ? [
          [second + liesSeconds + 2.2, x, RAIL_Y - 70, -20],
          [second + liesSeconds + 3.7, x - 30, -30, -30],
        ]
      : [[second + liesSeconds + 3, x + 40, SIZE.height + 50, 0]];
  return [...coming, ...lying, ...gone];
}

function poseAt(poses: readonly Pose[], second: number): number[] | undefined {
  const next = poses.findIndex(([at]) => at > second);
  const [from, to] = [poses[next - 1], poses[next]];
  if (!from || !to) return undefined;
  const share = (second - from[0]) / (to[0] - from[0]);
  return from.map((value, index) => value + ((to[index] as number) - value) * share).slice(1);
}

function drawingOf({ fate, kind }: Hauled): Drawing {
  if (fate === "gear") return drawFloat();
  return kind === "lure" ? drawLure() : kind === "flatfish" ? drawFlatfish() : drawFish(kind);
}

function* framesOf({ seconds, hauled }: Haul): Generator<Buffer> {
  const [deck, swell, deckhand] = [
    drawHaulDeck(SIZE, RAIL_Y),
    drawSwell({ width: 900, height: 300 }),
    drawDeckhand(),
  ];
  const things = hauled.map((one) => ({
    drawing: drawingOf(one),
    poses: posesOf(one),
  }));
  for (let frame = 0; frame < seconds * FRAMES_PER_SECOND; frame++) {
    const second = frame / FRAMES_PER_SECOND;
    const picture = new Drawing(SIZE)
      .paste(swell, [320 + 100 * Math.sin(second / 3), 72 + 40 * Math.sin(second * 1.1)])
      .paste(deck, [320, 180])
      .paste(deckhand, [550 + 25 * Math.sin(second / 2), 240], 6 * Math.sin(second));
    for (const { drawing, poses } of things) {
      const [x = 0, y, degrees] = poseAt(poses, second) ?? [];
      if (y !== undefined) picture.paste(drawing, [x, y], degrees);
    }
    yield picture.rgba;
  }
}

/** Draws the haul into an empty folder as H.264 files with video-importer's names, and returns what happens in it. */
export async function drawHaul(folder: string, haul: Haul): Promise<HaulTruth> {
  const { camera = "RAIL", startSeconds = 1_743_000_000, fileSeconds = 300, keyframeSeconds = 2 } = haul;
  await mkdir(folder, { recursive: true });
  const args = [
    ...["-v", "error", "-f", "rawvideo", "-pix_fmt", "rgba", "-s", `${SIZE.width}x${SIZE.height}`],
    ...["-r", String(FRAMES_PER_SECOND), "-i", "-", "-vf", "format=yuv420p,noise=c0s=4:c0f=t"],
    ...[
      "-c:v",
      "libx264",
      "-preset",
      "ultrafast",
      "-crf",
      "26",
      "-g",
      String(keyframeSeconds * FRAMES_PER_SECOND),
    ],
    ...["-f", "segment", "-segment_time", String(fileSeconds), "-reset_timestamps", "1", "%d.part.mp4"],
  ];
  const ffmpeg = spawnChild("ffmpeg", args, { cwd: folder, stdio: ["pipe", "ignore", "inherit"] });
  const ended = once(ffmpeg, "close");
  await pipeline(framesOf(haul), ffmpeg.stdin as Writable);
  if ((await ended)[0] !== 0) throw new Error("ffmpeg could not encode the haul.");
  for (const name of (await readdir(folder)).filter((one) => one.endsWith(".part.mp4"))) {
    const start = startSeconds + Number.parseInt(name, 10) * fileSeconds;
    await rename(path.join(folder, name), path.join(folder, `${camera}-drawn-${start}.mp4`));
  }
  const timeAt = (second: number): string => isoTime(Math.round((startSeconds + second) * 1000));
  const catches = haul.hauled.flatMap((one): TrueCatch | [] => {
    const { second, fate, kind, species } = one;
    if (fate === "gear" || kind === "lure") return [];
    const [{ size }, [x = 0, y = 0] = []] = [drawingOf(one), poseAt(posesOf(one), second + SHOWN_SECONDS)];
    const [across, down] = [size.width / 2, size.height / 2];
    const box: Box = [
      (x - across) / SIZE.width,
      (y - down) / SIZE.height,
      (x + across) / SIZE.width,
      (y + down) / SIZE.height,
    ];
    return { time: timeAt(second), fate, species, shown: { time: timeAt(second + SHOWN_SECONDS), box } };
  });
  return { camera, line: HAUL_LINE, catches };
}
