// A two-camera haul from its scan to its report, as a reviewer at a keyboard takes it.

import { cpSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import os from "node:os";
import path from "node:path";
import { parse } from "csv-parse/sync";
import type { Page } from "playwright-core";
import { afterAll, beforeAll, describe, expect, test, vi } from "vitest";
import { loadSettings } from "../../agent/cli/wiring/settings.ts";
import { isoTime } from "../../agent/protocol/time.ts";
import { drawHaul, HAUL_LINE } from "../../scripts/src/drawn-haul.ts";
import { eventually, PATIENCE } from "../service/box.ts";
import { deckwatch, deckwatchJson, launch, start } from "../support/cli.ts";
import { SETUPS } from "../support/fleet.ts";
import { put, settingsFile, tempFolder } from "../support/folders.ts";
import { EPOCH, near } from "../support/footage.ts";
import { VESSEL } from "../support/receiver.ts";
import { expectToFit, openPage, press, sees, signIn } from "./browser.ts";
import { ACCOUNT, startReviewing } from "./reviewer.ts";

const SECONDS = 64;
const HAULED = [
  { second: 6, fate: "retained", liesSeconds: 4, along: 0.1, kind: 0 },
  { second: 14, fate: "retained", liesSeconds: 4, along: 0.8, kind: 1 },
  { second: 22, fate: "retained", liesSeconds: 4, along: 0.3, kind: 3 },
  { second: 30, fate: "retained", liesSeconds: 4, along: 0.6, kind: 2 },
];

/** In this frame the fish could be taken for the rail. */
const BOXED_AT = 4.8;
const CLOCK_ERROR_SECONDS = 100;
const LOGBOOK =
  "Haul;Date;Start;Species;Retained;Discarded\r\n1;26.03.2025;1440;Yellowfin;2;0\r\n;;;mahi mahi;1;\r\n";
const REVIEWED = [
  ["YFT", "retained", "corrected"],
  ["BSH", "discarded", "corrected"],
  ["YFT", "retained", "corrected"],
  ["DOL", "retained", "added"],
];

const work = path.join(os.tmpdir(), `deckwatch-trip-${process.pid}`);
const haul = path.join(work, "haul");
const counting = { lines: { RAIL: HAUL_LINE, MAST: HAUL_LINE } };
const voyage = { zones: [path.join(work, "zones.geojson")] };
/** The box as it was first scanned, then with its clock corrected, and then analysed again. */
const STAGES = {
  scanned: { counting, voyage },
  corrected: {
    counting,
    voyage,
    naming: { clockOffsetSeconds: { RAIL: CLOCK_ERROR_SECONDS, MAST: CLOCK_ERROR_SECONDS } },
  },
};
const REANALYSED = { ...STAGES.corrected, counting: { ...counting, discardWithinSeconds: 45 } };

async function scanInto(stage: string, from: string | undefined, settings: object, ...flags: string[]) {
  const [state, config] = [path.join(work, stage), path.join(work, `${stage}.yaml`)];
  if (from) cpSync(path.join(work, from), state, { recursive: true });
  writeFileSync(config, JSON.stringify({ state, ...settings }));
  expect(await deckwatch("scan", haul, "--config", config, ...flags)).toMatchObject({ code: 0 });
  await deckwatch("voyage", "report", "--queue", "--config", config);
}

beforeAll(async () => {
  await Promise.all(
    ["RAIL", "MAST"].map((camera, index) => {
      const hauled = HAULED.map((one) => ({ ...one, along: index ? 1 - one.along : one.along }));
      return drawHaul(path.join(haul, camera), { camera, seconds: SECONDS, hauled });
    }),
  );
  const fixes = [-3, -2, -1, 0, 0.1, 1, 2].map(
    (hour) => `${isoTime((EPOCH + hour * 3600) * 1000)},${-17.3 - hour / 20},${179.95 + hour / 12}`,
  );
  put(haul, "positions.csv", ["time,lat,lon", ...fixes].join("\n"));
  const corners = [
    [179.8, -17.4],
    [-179.9, -17.4],
    [-179.9, -17.2],
    [179.8, -17.2],
  ];
  const zone = {
    type: "Feature",
    properties: { name: "Bank" },
    geometry: { type: "Polygon", coordinates: [corners] },
  };
  put(work, "zones.geojson", JSON.stringify(zone));
  await scanInto("scanned", undefined, STAGES.scanned);
  await scanInto("corrected", "scanned", STAGES.corrected);
  await scanInto("reanalysed", "corrected", REANALYSED, "--reanalyse");
});
afterAll(() => rmSync(work, { recursive: true }));

/** A copy of the box at a stage. With `earlier`, it is the same box, later on, and keeps what was reviewed on it. */
function boxAt(stage: string, more: object, earlier?: { state: string }) {
  const state = tempFolder();
  cpSync(path.join(work, stage), state, { recursive: true });
  if (earlier) cpSync(path.join(earlier.state, "review"), path.join(state, "review"), { recursive: true });
  return { state, config: settingsFile({ vessel: VESSEL, state, ...STAGES.scanned, ...more }) };
}

async function type(page: Page, key: string, text: string) {
  await page.keyboard.press(key);
  await page.locator("dialog").waitFor();
  await page.keyboard.type(`${text}\n`);
  await page.locator("dialog").waitFor({ state: "detached" });
}

async function tabTo(page: Page, name: string | RegExp) {
  const link = page.getByRole("link", { name }).first();
  await link.waitFor();
  while (!(await link.evaluate((element) => element === document.activeElement)))
    await page.keyboard.press("Shift+Tab");
  await page.keyboard.press("Enter");
}

const videoTimes = (page: Page) =>
  page.locator("video").evaluateAll((videos: HTMLVideoElement[]) => videos.map((one) => one.currentTime));
const clockOf = async (page: Page) =>
  Date.parse(`${(await page.locator(".progress time").textContent())?.replace(" UTC", "Z")}`) / 1000 - EPOCH;
const rowsOf = (page: Page, region: string) =>
  page
    .getByRole("region", { name: region, exact: true })
    .locator("tbody tr")
    .evaluateAll((rows) => rows.map((row) => [...row.children].map((cell) => cell.textContent).join("|")));

describe.each(SETUPS)("on $name", ({ newEnvironment }) => {
  test("a haul is reviewed by keyboard, and page, command, report and export agree through a new clock and analysis", async () => {
    const env = await newEnvironment();
    const shore = await startReviewing({ environment: env });
    const ashore = async (...args: string[]) => {
      const { stdout, stderr } = await launch([...args, "--data", shore.data, "--json"], { env }).done;
      return JSON.parse(stdout || JSON.stringify(stderr));
    };
    const sync = async (stage: string) =>
      expect(
        await deckwatch(
          "sync",
          "--config",
          boxAt(stage, { uplink: { https: shore.https, profile: "broadband" } }).config,
        ),
      ).toMatchObject({ code: 0 });
    await sync("scanned");
    await ashore("shore", "programme", settingsFile({ zones: voyage.zones }));

    const page = await openPage(`${shore.url}/#/vessels/${VESSEL}/catches?order=time`);
    await signIn(page, ACCOUNT);
    await sees(page, "4 shown");
    await expectToFit(page, "grid");
    await type(page, "s", "yellowf");
    await page.keyboard.press("x");
    await page.keyboard.press("d");
    await type(page, "s", "blue shark");
    await page.keyboard.press("Enter");

    await page.getByRole("region", { name: "Judge" }).waitFor();
    await eventually(async () => expect(await page.locator("video").count()).toBe(2));
    await page.keyboard.press("1");
    await page.getByRole("heading", { name: /Yellowfin tuna \(YFT\) retained Corrected/ }).waitFor();
    await expectToFit(page, "catch");
    await page.keyboard.press(",");
    while ((await clockOf(page)) < 33.5) {
      await page.keyboard.press((await clockOf(page)) < 30 ? "Shift+ArrowRight" : ".");
      await page.waitForTimeout(60);
    }
    await type(page, "a", "DOL");
    await sees(page, "Missed it");

    await page.keyboard.press("Escape");
    await sees(page, "5 shown");
    await expectToFit(page, "grid-judged");
    await tabTo(page, /^Trips$/);
    await page.getByRole("link", { name: "Trip 1" }).waitFor();
    await page.keyboard.press("Enter");
    await sees(page, "No logbook covers this trip");
    await page.keyboard.press("l");
    await page.getByLabel("Logbook (CSV or XLSX)").setInputFiles(put(tempFolder(), "logbook.csv", LOGBOOK));
    await page.keyboard.press("Enter");
    await sees(page, "1 found on the video");
    await expectToFit(page, "logbook");
    expect((await ashore("shore", "report", "--vessel", VESSEL)).logbooks).toEqual([]);
    await page.keyboard.press("Enter");
    await sees(page, "Logbook: logbook.csv");
    await expectToFit(page, "report");

    async function expectAllToAgree(firstSecond: number) {
      const lines = await ashore("shore", "catches");
      expect(lines.map(({ faoCode, fate, review }) => [faoCode, fate, review])).toEqual(REVIEWED);
      expect(lines.map(({ views, unmatched }) => [views.length, unmatched])).toEqual([
        [2, false],
        [2, false],
        [2, false],
        [0, false],
      ]);
      const secondsOf = ({ time }) => Date.parse(time) / 1000 - EPOCH - firstSecond;
      expect(lines.map(secondsOf)).toEqual([near(0, 1.5), near(16, 1.5), near(24, 1.5), near(29, 2.5)]);

      const report = await ashore("shore", "report", "--vessel", VESSEL);
      expect(report.totals).toEqual(await ashore("shore", "catches", "--summary"));
      expect(report.days[0].catches).toEqual(report.totals);
      expect(report.review).toMatchObject({ catches: 4, reviewed: 4, added: 1, rejected: 1, unmatched: 0 });
      expect(report.risk.reasons[0]).toMatchObject({
        kind: "mismatch",
        text: "Blue shark (BSH): 1 seen, and omitted from the logbook.",
      });
      expect(report.zones).toEqual([{ name: "Bank", isClosed: false }]);

      const out = path.join(tempFolder(), "record");
      await Promise.all([
        ashore("export", "catches", `${out}.csv`),
        ashore("export", "spc-longline", `${out}.json`),
      ]);
      const exported = parse(readFileSync(`${out}.csv`), { columns: true });
      expect(exported.map(({ faoCode, fate, review, haul }) => [faoCode, fate, review, haul])).toEqual(
        REVIEWED.map((line) => [...line, "1"]),
      );
      const [{ em_set }] = JSON.parse(readFileSync(`${out}.json`, "utf8")).em_trip;
      expect(em_set[0].em_catch.map(({ species_code }) => species_code)).toEqual(
        REVIEWED.map(([code]) => code),
      );

      await page.reload();
      await page
        .getByRole("region", { name: "Risk" })
        .locator("li")
        .first()
        .getByText(report.risk.reasons[0].text)
        .waitFor();
      expect(await rowsOf(page, "Haul 1")).toEqual([
        "Blue shark (BSH)|0|1|1|0|1|0|0|Omitted",
        "Mahi-mahi (DOL)|1|1|1|1|0|0|0|Agrees",
        "Yellowfin tuna (YFT)|2|2|2|2|0|0|0|Agrees",
      ]);
      return lines;
    }
    const before = await expectAllToAgree(HAULED[0].second);
    await sync("corrected");
    const moved = await expectAllToAgree(HAULED[0].second + CLOCK_ERROR_SECONDS);
    await sync("reanalysed");
    const after = await expectAllToAgree(HAULED[0].second + CLOCK_ERROR_SECONDS);
    expect(new Set([before, moved, after].map(([first]) => first.id)).size).toBe(3);

    const html = path.join(tempFolder(), "trip.html");
    await ashore("shore", "report", "--vessel", VESSEL, "--html", html);
    const file = await openPage(`file://${html}`);
    expect(await rowsOf(file, "Haul 1")).toEqual(await rowsOf(page, "Haul 1"));
    expect([
      await file.locator(".pictures image").count(),
      await file.locator(".chart .zone").count(),
    ]).toEqual([4, 1]);
    await expectToFit(file, "printable");
    await tabTo(page, "Trips by risk");
    await sees(page, "The riskiest first.");
    await expectToFit(page, "trips");
  });
});

test("on a box, any footage plays, boxes and lines are drawn, and the work lasts and reaches shore", async () => {
  const shore = await startReviewing();
  const uplink = { https: shore.https };
  const box = boxAt("scanned", { uplink });
  const review = start(["review", "--json", "--as", "dock-1", "--config", box.config]);
  const { url } = await vi.waitFor(() => JSON.parse(review.output.stdout), PATIENCE);
  const page = await openPage(url);
  await sees(page, "of 4 catches");
  await expectToFit(page, "overview");
  const place = `${new URL(url).origin}/#/vessels/${VESSEL}`;

  // The last clip ends before the recording does.
  await page.goto(`${place}/footage?camera=RAIL&time=${isoTime((EPOCH + 63) * 1000)}`);
  await sees(page, /No footage of RAIL at .*14:41:04/);
  expect(await page.locator("video").first().getAttribute("src")).toContain("footage/source");
  await expectToFit(page, "footage");

  await page.goto(`${place}/catches?order=time`);
  await sees(page, "4 shown");
  await page.keyboard.press("Enter");
  await page.locator(".rail").first().waitFor();
  await eventually(async () => expect(await clockOf(page)).toBeGreaterThan(4.4));
  await page.keyboard.press("-");
  await page.keyboard.press(".");
  await page.getByRole("button", { name: "Play", exact: true }).waitFor();
  await page.waitForTimeout(500);
  const stoppedAt = await clockOf(page);
  await page.keyboard.press(".");
  await eventually(async () => expect(await clockOf(page)).toEqual(near(stoppedAt + 0.1, 0.011)));
  await eventually(async () =>
    expect(await videoTimes(page)).toEqual([near(stoppedAt + 0.1, 0.02), near(stoppedAt + 0.1, 0.02)]),
  );
  await page.keyboard.press("z");
  expect(
    await page
      .locator(".lens")
      .first()
      .evaluate((lens) => lens.getBoundingClientRect().width / lens.clientWidth),
  ).toEqual(near(2.5, 0.01));
  await page.keyboard.press("z");

  // The model's box is there to be corrected. It is then followed out of the sea and onto the deck.
  // Where the video stopped depends on the machine's load, so the frame is stepped to.
  const steps = Math.round((BOXED_AT - (await clockOf(page))) * 10);
  for (let step = 0; step < Math.abs(steps); step++) await page.keyboard.press(steps < 0 ? "," : ".");
  await eventually(async () => expect((await videoTimes(page))[0]).toEqual(near(BOXED_AT, 0.06)));
  await page.keyboard.press("g");
  const shown = await page.locator(".drawing .selection").boundingBox();
  await page.mouse.move(shown.x + shown.width / 2, shown.y + shown.height / 2);
  await page.mouse.down();
  await page.mouse.move(shown.x + shown.width / 2 + 3, shown.y + shown.height / 2);
  await page.mouse.up();
  await expectToFit(page, "drawing");
  await page.keyboard.press("g");
  await sees(page, "The box is followed for");
  await type(page, "s", "yft");
  await sees(page, /14:40:1[345] UTC/);
  expect(await page.getByLabel("Speed").inputValue()).toBe("0.5");
  await page.keyboard.press("f");
  await page.getByRole("region", { name: "Judge" }).waitFor({ state: "hidden" });
  await page.keyboard.press("x");
  await sees(page, "Rejected");
  await page.evaluate(() => document.exitFullscreen());

  await page.goto(`${place}/cameras?camera=RAIL`);
  await press(page, "Add a mask");
  await page.getByLabel("Line's start").press("ArrowDown");
  const stage = await page.locator(".drawing").boundingBox();
  await page.getByLabel("Mask 1, corner 1").hover();
  await page.mouse.down();
  await page.mouse.move(stage.x + stage.width * 0.2, stage.y + stage.height * 0.2);
  await page.mouse.up();
  await press(page, "Save");
  await sees(page, "Saved.");
  await expectToFit(page, "camera");
  const drawn = put(tempFolder(), "drawn.yaml", await page.locator("pre").textContent());
  const settings = loadSettings({ config: drawn });
  expect(settings.counting.lines.RAIL).toEqual({ ...HAUL_LINE, from: [0, 0.405] });
  expect(settings.detector.cameras.RAIL.ignore[0][0]).toEqual([near(0.2, 0.01), near(0.2, 0.01)]);
  review.child.kill();
  expect(await review.done).toMatchObject({ code: 0, stderr: "" });

  const later = boxAt("reanalysed", { uplink }, box);
  const lines = await deckwatchJson("catches", "--state", later.state);
  expect(lines.map(({ faoCode, review }) => [faoCode, review])).toEqual([
    ["YFT", "corrected"],
    [null, "unreviewed"],
    [null, "unreviewed"],
  ]);
  const onDeck = lines[0].drawn.points.find(
    ({ time }) => Date.parse(time) >= (EPOCH + CLOCK_ERROR_SECONDS + 9) * 1000,
  );
  const along = lines[0].drawn.camera === "RAIL" ? 0.1 : 0.9;
  expect([(onDeck.box[0] + onDeck.box[2]) * 320, (onDeck.box[1] + onDeck.box[3]) * 180]).toEqual([
    near(110 + 300 * along, 20),
    near(244, 20),
  ]);
  const totals = await deckwatchJson("catches", "--summary", "--state", later.state);
  expect((await deckwatchJson("voyage", "report", "2025-03-26", "--state", later.state)).catches).toEqual(
    totals,
  );
  expect((await deckwatchJson("status", "--state", later.state)).catches).toMatchObject({ retained: 3 });

  expect(await deckwatch("sync", "--config", later.config)).toMatchObject({ code: 0 });
  expect(await deckwatchJson("shore", "catches", "--summary", "--data", shore.data)).toEqual(totals);
  const history = await deckwatchJson("shore", "history", "--vessel", VESSEL, "--data", shore.data);
  expect(history.map(({ by, change }) => `${by}: ${change}`)).toEqual(
    ["box drawn", "species unidentified to yellowfin tuna", "rejected", "line and masks drawn"].map(
      (change) => `dock-1 (on the box): ${change}`,
    ),
  );
  const [comparison] = (await deckwatchJson("resync", "--dry-run", "--config", later.config)).comparisons;
  expect(comparison).toMatchObject({ missingItems: 0 });
});
