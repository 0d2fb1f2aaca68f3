import { expect, test } from "vitest";
import { colourIn } from "../../agent/catches/appearance.ts";
import { plainLog } from "../../agent/cli/wiring/process.ts";
import { Decoder } from "../../agent/media/decode/decoder.ts";
import { Ffmpeg } from "../../agent/media/ffmpeg.ts";
import { ffmpegSettings } from "../../agent/media/settings.ts";
import { SpeciesNames } from "../../agent/teaching/lesson.ts";
import { lessonFromReview } from "../../agent/teaching/sources/record.ts";
import { drawHaul, HAUL_LINE } from "../../scripts/src/drawn-haul.ts";
import { reviewHaul } from "../../scripts/src/staged-review.ts";
import { judgedOn } from "../../shore/record/judged.ts";
import { addCatch, judge } from "../../shore/record/judging.ts";
import { deckwatch } from "../support/cli.ts";
import { settingsFile, tempFolder } from "../support/folders.ts";
import { EPOCH, scan } from "../support/footage.ts";
import { startReceiver, VESSEL } from "../support/receiver.ts";
import { NEVER } from "../vision/tiny-models.ts";

const HAULED = [
  { second: 4, fate: "retained", liesSeconds: 2, along: 0.1, kind: 2, species: "RED" },
  { second: 10, fate: "retained", liesSeconds: 2, along: 0.9, kind: 0 },
  { second: 14, fate: "gear", liesSeconds: 2, along: 0.4, kind: 0 },
];
const ffmpeg = new Ffmpeg(ffmpegSettings.parse({}));
const media = { ffmpeg, decoder: new Decoder(ffmpeg, plainLog()), names: new SpeciesNames() };

/** Each example, with how many pictures show it, and whether its boxes there hold something red. */
async function summaryOf({ pictures }) {
  const seen = new Map();
  for (const {
    marks: [{ example, box }],
    read,
  } of pictures) {
    const [red, green] = colourIn(await read(NEVER), box);
    seen.set(example, [...(seen.get(example) ?? []), red > green + 30]);
  }
  return [...seen].map(([{ label, isReal, species }, reds]) => [
    `${isReal ? "" : "false "}${species?.faoCode ?? label}`,
    reds.length,
    [...new Set(reds)],
  ]);
}

test("judgements become boxed frames, first from stills and then from clips, and outlast an analysis that loses them", async () => {
  const [shore, haul, state] = [await startReceiver(), tempFolder(), tempFolder()];
  const truth = await drawHaul(haul, { seconds: 20, hauled: HAULED });
  const settings = ({ profile = "broadband", ...more } = {}) => [
    "--config",
    settingsFile({
      vessel: VESSEL,
      state,
      counting: { lines: { RAIL: HAUL_LINE } },
      uplink: { https: shore.https, profile },
      ...more,
    }),
  ];
  const lesson = async () => lessonFromReview(await judgedOn(shore.store, VESSEL), media);
  const author = { database: shore.store.database, vessel: VESSEL, by: "reviewer-1" };
  await scan(haul, { state, flags: settings() });
  await deckwatch("sync", ...settings({ profile: "satellite" }));

  // This reviewer takes the blue fish for bait.
  const [red] = truth.catches;
  await reviewHaul(shore.data, VESSEL, { ...truth, catches: [red] }, 30);
  await addCatch(author, { camera: "RAIL", timeMs: (EPOCH + 19) * 1000 }, {});
  const fromStills = await lesson();
  expect(await summaryOf(fromStills)).toEqual([
    ["RED", 5, [true]],
    ["false fish", 5, [false]],
  ]);
  expect(fromStills.notes).toEqual([
    expect.stringMatching(/^Added catches with no box.*\(1\)/),
    expect.stringMatching(/from their still alone \(2\)/),
  ]);

  await deckwatch("sync", ...settings());
  // And the red float for a fish that the model missed, and the deckhand for an oilskin.
  const shown = {
    time: new Date((EPOCH + 15.5) * 1000).toISOString(),
    box: [206 / 640, 220 / 360, 254 / 640, 268 / 360],
  };
  const drawn = { camera: "RAIL", width: 640, height: 360, points: [shown] };
  await addCatch(author, { camera: "RAIL", timeMs: (EPOCH + 14) * 1000 }, { species: "LAG", drawn });
  const [person] = await shore.events({ kind: "sighting", label: "person" });
  await judge(author, [person.id], { state: "rejected" });
  const expected = [
    ["RED", 8, [true]],
    ["false fish", 8, [false]],
    ["LAG", 5, [true]],
    ["false person", 8, expect.anything()],
  ];
  expect(await summaryOf(await lesson())).toEqual(expected);

  await scan(haul, { state, flags: [...settings({ detector: { confidence: 1 } }), "--reanalyse"] });
  await deckwatch("sync", ...settings());
  expect([...(await shore.events({ kind: "catch" })), ...(await shore.events({ kind: "sighting" }))]).toEqual(
    [],
  );
  expect(await summaryOf(await lesson())).toEqual(expected);
});
