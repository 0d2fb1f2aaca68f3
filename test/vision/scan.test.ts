import { readFileSync } from "node:fs";
import path from "node:path";
import { expect, test } from "vitest";
import { bitmapOf, masksFileSchema, probabilitiesOf } from "../../agent/protocol/masks.ts";
import { drawVideo } from "../../scripts/src/drawn-video.ts";
import { deckwatch, deckwatchJson } from "../support/cli.ts";
import { settingsFile, tempFolder } from "../support/folders.ts";
import { cannedModel, saved } from "./tiny-models.ts";

test("a scan with someone's own segmenter and classifier gives an event a species, an FAO code and a mask", async () => {
  // A fish at 160,100 to 320,260 of the 640x360 picture, whose mask ends at x = 240.
  const outputs = {
    output0: [[16, 24, 32, 40, 0.9, 0, 1]],
    output1: [Array(8).fill([2, 2, 2, -2, -2, -2, -2, -2])],
  };
  const segmenter = cannedModel({
    outputs,
    metadata: { task: "segment", end2end: "True", names: "{0: 'fish'}" },
  });
  const species = cannedModel({
    outputs: { output0: [0.25, 0.75] },
    metadata: { task: "classify", names: "{0: 'ray', 1: 'yellowfin'}" },
  });
  const config = settingsFile({
    state: tempFolder(),
    detector: {
      classifier: { model: saved(species) },
      labelMap: { fao: { yellowfin: "YFT" } },
      probabilityMaps: true,
    },
  });
  const trip = tempFolder();
  await drawVideo(path.join(trip, "STERN-a-1700000000.mp4"), { seconds: 4 });

  expect(await deckwatch("scan", trip, "--config", config, "--model", saved(segmenter))).toMatchObject({
    code: 0,
  });
  const events = await deckwatchJson("events", "--config", config);
  expect(events).toMatchObject([
    { label: "fish", species: { label: "yellowfin", score: 0.75 }, faoCode: "YFT" },
  ]);

  const { width, objects } = masksFileSchema.parse(JSON.parse(readFileSync(events[0].masks.path, "utf8")));
  expect([width, objects]).toMatchObject([
    640,
    [{ label: "fish", mask: { left: 160, top: 100, width: 160, height: 160 } }],
  ]);
  for (const { mask } of objects) {
    expect(bitmapOf(mask).filter(Boolean)).toHaveLength(80 * 160);
    expect(probabilitiesOf(mask)).toHaveLength(160 * 160);
  }
});
