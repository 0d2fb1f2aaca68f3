import path from "node:path";
import { expect, test } from "vitest";
import { unseenCrewWarnings } from "../../agent/events/unseen-crew.ts";
import { deckwatch, deckwatchJson } from "../support/cli.ts";
import { settingsFile, tempFolder } from "../support/folders.ts";
import { ffmpeg, nameAt, scan } from "../support/footage.ts";
import { colourModel } from "../vision/tiny-models.ts";

const HOUR_MS = 3_600_000;

/** Seventy minutes, at a frame every 20 s, of a square that may jump about, under a clock. */
function film(folder: string, camera: string, colour: string, moves: boolean) {
  const square = (x: number, when: string) =>
    `drawbox=x=${x}:y=16:w=32:h=32:c=${colour}:t=fill:enable='${when}'`;
  const scene = [
    "color=0x404040:64x64:r=1/20:d=4200",
    square(0, moves ? "mod(n,2)" : "1"),
    square(32, moves ? "mod(n+1,2)" : "0"),
    "drawbox=x=4:y=2:w=12:h=4:c=gray:t=fill:enable='mod(n,2)',noise=c0s=6:c0f=t",
  ];
  return ffmpeg(
    "-f",
    "lavfi",
    "-i",
    scene.join(","),
    "-g",
    "1",
    "-preset",
    "ultrafast",
    path.join(folder, nameAt(0, camera)),
  );
}

test("scan and status warn of a camera that moves and shows no one, until a model sees them", async () => {
  const folder = tempFolder();
  await film(folder, "BLIND", "0x0000ff", true);
  await film(folder, "STILL", "0x0000ff", false);
  await film(folder, "FISH", "0x0000ff", true);
  const seeing = (classes: string[]) => {
    const model = colourModel({ manifest: { classes, labels: ["person"] } });
    return ["--config", settingsFile({ detector: { model, cameras: { FISH: { labels: ["fish"] } } } })];
  };
  const { code, stderr, state } = await scan(folder, { flags: seeing(["person", "fish", "other"]) });
  const warning = "BLIND shows 1.2 h of movement in which the model sees no one.";
  expect([code, stderr.trim().split("\n")]).toEqual([0, [expect.stringContaining(warning)]]);
  expect((await deckwatch("status", "--state", state)).stdout).toContain(warning);
  expect((await deckwatchJson("status", "--state", state)).warnings).toEqual([
    { camera: "BLIND", text: expect.stringContaining(warning) },
  ]);

  await scan(folder, { state, flags: ["--reanalyse", ...seeing(["other", "fish", "person"])] });
  expect((await deckwatchJson("status", "--state", state)).warnings).toEqual([]);
});

test("a stray box does not silence the warning, and a short haul in a long day does", () => {
  const warned = (movingMs: number, crewedMs: number) =>
    unseenCrewWarnings([{ camera: "deck", movingMs, crewedMs }]).map(({ text }) => text);
  expect(warned(10 * HOUR_MS, 8000)).toEqual([expect.stringContaining("sees almost no one")]);
  expect(warned(24 * HOUR_MS, 600_000)).toEqual([]);
  expect(warned(HOUR_MS / 2, 0)).toEqual([]);
});
