import { readFileSync } from "node:fs";
import path from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { ffmpegSettings } from "../../agent/media/settings.ts";
import type { Box } from "../../agent/protocol/tracks.ts";
import { openReviewTools } from "../../agent/review/tools.ts";
import type { Drawing } from "../../agent/vision/drawing/scenes.ts";
import { drawFish } from "../../agent/vision/drawing/scenes.ts";
import { drawFloat, drawHaulDeck } from "../../scripts/src/drawing.ts";
import { addCatch, judge } from "../../shore/record/judging.ts";
import type { Comparing, ExampleSet, Ranking } from "../../shore/review/api.ts";
import { setAccess } from "../../shore/review/reviewers.ts";
import { at, caught, startRecord, ZERO_MS } from "../record/samples.ts";
import { eventually } from "../service/box.ts";
import { SETUPS } from "../support/fleet.ts";
import { put, tempFolder } from "../support/folders.ts";
import { ffmpeg } from "../support/footage.ts";
import { sha256Of } from "../support/outbox.ts";
import { startReplica, VESSEL } from "../support/receiver.ts";
import { expectToFit, openPage, polledUntil, press, sees } from "./browser.ts";
import { ACCOUNT, signedIn } from "./reviewer.ts";

const SIZE = { width: 320, height: 180 };
const BOX: Box = [0.27, 0.45, 0.73, 0.88];
const [BLUE, RED, FLOAT] = [drawFish(0), drawFish(2), drawFloat()];

/** Something on deck, as a JPEG or as four seconds of video. No two `degrees` give the same bytes. */
async function shot(thing: Drawing, degrees: number, extension = "jpg") {
  const folder = tempFolder();
  const drawn = put(folder, "deck.pam", drawHaulDeck(SIZE, 50).paste(thing, [160, 120], degrees).toPam());
  const file = path.join(folder, `shot.${extension}`);
  const length = extension === "jpg" ? ["-frames:v", "1"] : ["-t", "4", "-r", "2", "-pix_fmt", "yuv420p"];
  await ffmpeg("-stream_loop", "-1", "-i", drawn, ...length, file);
  return readFileSync(file);
}

function fileOf(content: Buffer) {
  return { ...SIZE, sha256: sha256Of(content), bytes: content.length };
}

function pictured(second: number, still: Buffer, fields = {}) {
  return caught("rail", second, {
    still: { ...fileOf(still), time: at(second), boxes: [BOX] },
    ...fields,
  } as object);
}

/** A ranking once its comparing has ended, and how that ended. */
async function settled({ get }: Pick<Awaited<ReturnType<typeof signedIn>>, "get">, query: string) {
  await get(`vessels/${VESSEL}/ranking?${query}`);
  const comparing = await eventually(async () => {
    const now: Comparing = await get(`vessels/${VESSEL}/ranking/comparing?${query}`);
    expect(now.pending === 0 || now.problem !== null).toBe(true);
    return now;
  });
  const { catches }: Ranking = await get(`vessels/${VESSEL}/ranking?${query}`);
  return { ...comparing, ids: catches.map(({ id }) => id) };
}

test("a reviewer judges the suggestions, names look-alikes at once, and corrects an example that is wrong", async () => {
  const shore = await startRecord();
  const things = [BLUE, RED, FLOAT, BLUE, RED, BLUE, FLOAT];
  const stills = await Promise.all(things.map((thing, index) => shot(thing, 2 * index)));
  for (const still of stills) await shore.hold("still", still);
  const events = [...stills, Buffer.from("on its way")].map((still, index) =>
    pictured(20 * (index + 1), still),
  );
  await shore.receive(events);
  const page = await openPage(`${shore.url}/#/vessels/${VESSEL}/teaching`, await shore.sessionCookie());
  await page.clock.install();
  const tiles = page.locator(".crops a");
  /** The shown catches, by their places in `things`. */
  const shown = async () =>
    (await tiles.evaluateAll((links: HTMLAnchorElement[]) => links.map(({ href }) => href))).map((href) =>
      events.findIndex(({ id }) => href.includes(`/${id}?`)),
    );
  const name = async (species: string) => {
    await page.keyboard.press("s");
    await page.getByRole("textbox", { name: "Species" }).fill(species);
    await page.keyboard.press("Enter");
    await page.locator("dialog").waitFor({ state: "detached" });
  };

  await sees(page, "No examples yet");
  await page.getByRole("link", { name: "Suggest what to review" }).click();
  await sees(page, "Comparing pictures");
  await polledUntil(page, tiles.first());
  await polledUntil(page, page.getByText("Not compared: 1 catch whose picture has not arrived."));
  await sees(page, /^Unlike anything reviewed; typical of/);
  const suggested = await shown();
  expect(new Set(suggested.slice(0, 3).map((index) => things[index])).size).toBe(3);
  await expectToFit(page, "suggestions");

  // A catch's own page steps through the ranking.
  await page.keyboard.press("Enter");
  await press(page, "Next");
  await page.waitForURL(new RegExp(`/${events[suggested[1] as number]?.id}\\?`));
  await page.goBack();
  await page.goBack();

  await tiles.nth(suggested.indexOf(0)).focus();
  await page.keyboard.press("o");
  await sees(page, "The one you chose");
  expect((await shown()).slice(0, 5).map((index) => things[index])).toEqual([BLUE, BLUE, BLUE, RED, RED]);
  await expectToFit(page, "look-alikes");
  // One too far, which takes in a red fish.
  const [, , , wrong = 0, red = 0] = await shown();
  await tiles.nth(3).focus();
  await page.keyboard.press("h");
  await sees(page, "4 chosen");
  await name("YFT");
  await tiles.nth(4).focus();
  await name("SWO");
  await tiles.nth(5).focus();
  await page.keyboard.press("x");
  await page.locator(".tile.rejected").waitFor();

  await page.getByRole("link", { name: "Teaching" }).click();
  await sees(page, "Rejected as no fish");
  expect(await page.locator(".examples a").allInnerTexts()).toEqual([
    expect.stringMatching(/^Swordfish \(SWO\)\s+1 example\s+Too few: needs 2 more/),
    expect.stringMatching(/^Yellowfin tuna \(YFT\)\s+4 examples\s+Few: add 6 more/),
    expect.stringMatching(/^Rejected as no fish\s+1 example\s*$/),
  ]);
  await expectToFit(page, "examples");
  await page.getByRole("link", { name: /Yellowfin/ }).click();
  await sees(page, "Looks more like swordfish");
  expect((await shown())[0]).toBe(wrong);
  await expectToFit(page, "examples-of-a-species");
  await tiles.first().focus();
  await name("SWO");
  const swordfish = (await shore.lines()).filter(({ faoCode }) => faoCode === "SWO").map(({ id }) => id);
  expect(swordfish).toEqual([wrong, red].sort().map((index) => events[index]?.id));

  await setAccess(shore.database, ACCOUNT.name, { readOnly: true });
  await page.reload();
  await tiles.first().focus();
  expect(await page.locator(".toolbar button").allInnerTexts()).toEqual([
    expect.stringMatching(/^Look-alikes/),
  ]);
  await press(page, "Look-alikes");
  await sees(page, "The one you chose");
});

describe.each(SETUPS)("on $name", ({ newEnvironment }) => {
  test("a crop is worked out once, when it is asked for, and what cannot be compared is counted by its cause", async () => {
    const shore = await startRecord(await newEnvironment());
    const [blue, late, clip] = await Promise.all([shot(BLUE, 0), shot(FLOAT, 0), shot(BLUE, 3, "mp4")]);
    const damaged = blue.subarray(0, 300);
    await Promise.all([shore.hold("still", blue), shore.hold("still", damaged), shore.hold("clip", clip)]);
    const chosen = pictured(20, blue);
    const filmed = pictured(40, late, { clip: { ...fileOf(clip), start: at(44), end: at(48) } });
    await shore.receive([chosen, filmed, pictured(60, damaged), caught("rail", 80)]);
    const added = await addCatch(shore.author, { camera: "rail", timeMs: ZERO_MS + 45_000 }, {});
    const drawn = { camera: "rail", ...SIZE, points: [{ time: at(46), box: BOX }] };
    await judge(shore.author, [added.id], { drawn });
    expect(await shore.database.selectFrom("embeddings").select("crop").execute()).toEqual([]);

    const query = `rank=look-alikes&of=${chosen.id}`;
    const reviewer = await shore.reviewer();
    expect(await settled(reviewer, query)).toEqual({
      ...{ ids: [chosen.id, added.id], ready: 2, pending: 0, problem: null },
      leftOut: { absent: 1, unreadable: 1, unboxed: 1 },
    });
    await shore.hold("still", late);
    const ids = [chosen.id, added.id, filmed.id];
    expect(await settled(reviewer, query)).toMatchObject({ ids, leftOut: { absent: 0 } });

    // Another server on the same data, which could work nothing out itself.
    const tools = await openReviewTools(ffmpegSettings.parse({ path: path.join(tempFolder(), "ffmpeg") }));
    onTestFinished(tools.close);
    const review = { tools, database: shore.database, files: shore.store.files };
    const other = await startReplica({ review });
    expect(await settled(await signedIn(other.server.url), query)).toMatchObject({
      ...{ ids, ready: 3, pending: 1 },
      problem: expect.stringContaining("Install ffmpeg"),
    });
  });

  test("a ranking looks at a bounded share of many catches and says so, and the examples are all counted", async () => {
    const shore = await startRecord(await newEnvironment());
    const events = Array.from({ length: 520 }, (_, index) => caught("rail", 10 * (index + 1)));
    await shore.receive(events);
    const ids = events.map(({ id }) => id);
    await judge(shore.author, ids.slice(0, 7), { species: "YFT" });
    await judge(shore.author, ids.slice(6, 8), { state: "rejected" });
    await judge(shore.author, ids.slice(8, 17), { species: "BET" });
    await judge(shore.author, ids.slice(17, 18), {});
    const { get } = await shore.reviewer();
    const ranking = (query: string) => get(`vessels/${VESSEL}/ranking?${query}`);
    expect(await ranking(`rank=look-alikes&of=${ids[0]}`)).toMatchObject({ considered: 500, total: 520 });
    expect(await ranking("rank=suggestions")).toMatchObject({ considered: 502, total: null });
    const sets: ExampleSet[] = await get(`vessels/${VESSEL}/examples`);
    expect(
      sets.map(({ faoCode, isRejected, count, pictures }) => [faoCode, isRejected, count, pictures.length]),
    ).toEqual([
      ["YFT", false, 6, 6],
      ["BET", false, 9, 6],
      [null, false, 1, 1],
      [null, true, 2, 2],
    ]);
  });
});
