import { existsSync } from "node:fs";
import path from "node:path";
import { describe, expect, test } from "vitest";
import { type FramePair, proposeRail } from "../../agent/catches/rail.ts";
import { loadSettings } from "../../agent/cli/wiring/settings.ts";
import { deckwatch } from "../support/cli.ts";
import { FIELD_DATA, put, tempFolder } from "../support/folders.ts";
import { drawVideo, ffmpeg, nameAt, near } from "../support/footage.ts";

const [width, height] = [80, 45];
const point = (x: number, y: number) => [near(x, 0.04), near(y, 0.04)];

/** Pairs that differ by `noise` levels, and by far more wherever `moves` says so. */
function pairsWhere(moves: (x: number, y: number, pair: number) => boolean, noise = 0): FramePair[] {
  return Array.from({ length: 20 }, (_, pair) => {
    const rgb = Buffer.alloc(width * height * 3, 100);
    const moved = rgb.map((level, byte) => {
      const at = Math.floor(byte / 3);
      return (
        level +
        noise +
        (moves(((at % width) + 0.5) / width, (Math.floor(at / width) + 0.5) / height, pair) ? 12 : 0)
      );
    });
    return [
      { width, height, rgb },
      { width, height, rgb: Buffer.from(moved) },
    ];
  });
}

describe("the rail", () => {
  test("is found at a slant, with the deck as inside", () => {
    const { line } = proposeRail(pairsWhere((x, y) => x > 0.5 + 0.3 * y));
    expect(line).toEqual({ from: point(0.5, 0), to: point(0.8, 1), inside: [0, 1] });
  });

  test("is not moved by a noisy sensor, a ticking clock, or crew who work beside it", () => {
    const moves = (x: number, y: number, pair: number) =>
      y < 0.3 || (y > 0.93 && x > 0.8) || (y < 0.8 && x < 0.6 && pair % 3 > 0);
    expect(proposeRail(pairsWhere(moves, 2)).line).toMatchObject({ from: point(1, 0.3), to: point(0, 0.3) });
  });

  test.each<[string, FramePair[], string]>([
    ["nothing moves", pairsWhere(() => false), "no part of the picture moves"],
    ["all moves", pairsWhere(() => true), "no part of the picture moves"],
    ["all is water, and some of it foam", pairsWhere((x) => x < 0.3, 4), "no part of the picture moves"],
    ["water lies on both sides", pairsWhere((x) => x < 0.25 || x > 0.75), "no straight line"],
    [
      "the sea lies between the deck and a still sky",
      pairsWhere((_, y) => y > 0.35 && y < 0.7),
      "no straight line",
    ],
    ["there are only a few frames", pairsWhere((x) => x < 0.3).slice(0, 5), "too little"],
  ])("is not guessed where %s", (_case, pairs, problem) => {
    expect(proposeRail(pairs)).toEqual({ line: null, problem: expect.stringContaining(problem) });
  });
});

describe("propose-line", () => {
  test("prints settings that can be pasted, and draws them", async () => {
    const [video, out] = [path.join(tempFolder(), nameAt(0, "STERN")), tempFolder()];
    const swell = "split[deck][sea];[sea]crop=192:360:0:0,hue=b='sin(t*2.2)'[swell];[deck][swell]overlay";
    await drawVideo(video, { seconds: 20, visits: [[0, 20]], filters: swell });
    const { code, stdout } = await deckwatch("propose-line", video, "--draw", out);
    expect(loadSettings({ config: put(out, "pasted.yaml", stdout) }).counting.lines).toEqual({
      STERN: { from: point(0.3, 0), to: point(0.3, 1), inside: [1, expect.any(Number)] },
    });
    expect([code, existsSync(path.join(out, `${path.parse(video).name}.line.png`))]).toEqual([0, true]);
  });

  test("says why a file gives none", async () => {
    const video = put(tempFolder(), nameAt(0), "not video");
    const { code, stdout, stderr } = await deckwatch("propose-line", video);
    expect([code, stdout, stderr]).toEqual([1, "", expect.stringContaining(`${video} gives no line: `)]);
  });

  test.runIf(FIELD_DATA)("finds the edge of real surf, and no rail in a room or on open water", async () => {
    const [people, video] = [
      `${FIELD_DATA}/video/one-by-one-person-detection.mp4`,
      path.join(tempFolder(), "a.mp4"),
    ];
    const graph = "[1]scale=768:130[sea];[0][sea]overlay=y=H-h";
    const inputs = ["-ss", "6", "-i", people, "-i", `${FIELD_DATA}/video/waves.mp4`];
    await ffmpeg(...inputs, "-filter_complex", graph, "-t", "14", "-an", "-preset", "ultrafast", video);
    const lineOf = async (file: string) =>
      JSON.parse((await deckwatch("propose-line", file, "--json")).stdout).line;
    expect(await lineOf(video)).toEqual({
      from: point(1, 0.7),
      to: point(0, 0.7),
      inside: [expect.any(Number), 0],
    });
    expect([await lineOf(people), await lineOf(`${FIELD_DATA}/video/waves.mp4`)]).toEqual([null, null]);
  });
});
