import { readFileSync } from "node:fs";
import path from "node:path";
import type { Page } from "playwright-core";
import { expect, test } from "vitest";
import { isoTime } from "../../agent/protocol/time.ts";
import { judge } from "../../shore/record/judging.ts";
import { storeStatus } from "../../shore/review/queries/statuses.ts";
import { removeReviewer, setAccess } from "../../shore/review/reviewers.ts";
import { setPeriod, takeLogbook } from "../../shore/trips/editing.ts";
import { caught, replaced } from "../record/samples.ts";
import { boxSettings, eventually, runService } from "../service/box.ts";
import { startBroker } from "../support/broker.ts";
import { put, tempFolder } from "../support/folders.ts";
import { drawVideo, EPOCH, ffmpeg, nameAt, near } from "../support/footage.ts";
import { sampleEvent } from "../support/outbox.ts";
import { VESSEL } from "../support/receiver.ts";
import { expectToFit, openPage, polledUntil, press, sees, signIn, videoOf } from "./browser.ts";
import { ACCOUNT, startReviewing } from "./reviewer.ts";
import { gapAt, sampleStatus } from "./samples.ts";

const VESSEL_PAGE = `/#/vessels/${VESSEL}`;

async function openSignedIn(shore: Awaited<ReturnType<typeof startReviewing>>, place = "") {
  const page = await openPage(shore.url + place, await shore.sessionCookie());
  await sees(page, "Sign out");
  return page;
}

/** Two visits, a gap, a camera that goes black, and the vessel's positions. */
async function drawTrip() {
  const trip = tempFolder();
  await drawVideo(path.join(trip, nameAt(0)), { seconds: 20, visits: [[8, 14]] });
  await drawVideo(path.join(trip, nameAt(90)), {
    seconds: 26,
    visits: [[2, 6]],
    filters: "drawbox=t=fill:enable='gt(t,12)'",
  });
  const fixes = [0, 40, 80, 120].map(
    (second) => `${isoTime((EPOCH + second) * 1000)},${57 + second / 20_000},-9.5`,
  );
  put(trip, "positions.csv", ["time,lat,lon", ...fixes].join("\n"));
  return trip;
}

/** Where the box is drawn, in the pixels of the 640x360 picture, with the video held at an instant. */
async function boxAt(page: Page, seconds: number) {
  await page.locator("video").evaluate(async (video: HTMLVideoElement, time) => {
    video.pause();
    video.currentTime = time;
    await new Promise((resolve) => video.addEventListener("seeked", resolve));
    await new Promise((resolve) => requestAnimationFrame(() => requestAnimationFrame(resolve)));
  }, seconds);
  const frame = await page.locator("video").boundingBox();
  const box = (await page.locator(".box").count()) > 0 && (await page.locator(".box").boundingBox());
  return frame && box ? { middleX: ((box.x + box.width / 2 - frame.x) / frame.width) * 640 } : undefined;
}

test("a reviewer signs in, filters, asks a running agent for a clip, plays it, relabels and fetches footage", async () => {
  const broker = await startBroker();
  const shore = await startReviewing({ broker: broker.url });
  const uplink = { mqtt: { url: broker.url }, https: shore.https, profile: "satellite" };
  const service = await runService(boxSettings({ sources: { folders: [await drawTrip()] }, uplink }));
  await service.reaches({ state: "idle", events: { sighting: 2, gap: 1, "camera-fault": 1 } });
  await eventually(async () => {
    expect((await shore.events({ kind: "sighting" })).filter(({ still }) => still?.path)).toHaveLength(2);
  });

  const page = await openPage(shore.url);
  await page.clock.install();
  await signIn(page, { ...ACCOUNT, password: "not the password" });
  await sees(page, "The name or the password is wrong.");
  await expectToFit(page, "sign-in");
  await signIn(page, ACCOUNT);
  await page.getByRole("link", { name: VESSEL }).click();
  await eventually(async () => {
    await page.reload();
    await sees(page, "4 events");
    const drawn = [".lane .examined", ".lane .event", ".lane .gap", ".lane .fault", ".chart circle"];
    expect(await Promise.all(drawn.map((part) => page.locator(part).count()))).toEqual([2, 2, 1, 1, 4]);
  });
  await sees(page, "Intact");
  await expectToFit(page, "vessel");

  await page.getByLabel("Label").selectOption("person");
  await sees(page, "2 events");
  await page.getByRole("link", { name: "Review these" }).click();
  await sees(page, "The clip is not here.");
  await expectToFit(page, "event-still");
  await press(page, /Ask for the full clip/);
  await polledUntil(page, page.locator("video"));

  const [{ start, clip }] = (await shore.events({ kind: "sighting" })) as [
    { start: string; clip: { start: string } },
  ];
  const offset = (Date.parse(start) - Date.parse(clip.start)) / 1000;
  await eventually(async () => expect((await videoOf(page)).playedFrom).toEqual(near(offset, 0.2)));
  await page.locator(".box").waitFor();
  // The deckhand walks 400 pixels in 6 seconds.
  const [early, late] = [await boxAt(page, offset + 1), await boxAt(page, offset + 4)];
  expect((late?.middleX ?? 0) - (early?.middleX ?? 0)).toEqual(near(200, 25));
  await expectToFit(page, "event");
  expect(await boxAt(page, 0)).toBeUndefined();

  await page.keyboard.press("l");
  await page.getByLabel("The right label").fill("deckhand");
  await page.keyboard.press("Enter");
  await sees(page, "The clip is not here.");
  expect((await shore.events())[0]).toMatchObject({
    label: "person",
    verdict: { label: "deckhand", by: ACCOUNT.name },
  });

  await press(page, "Fetch footage");
  await page.getByLabel("Start (UTC)").fill("2025-03-26T14:40:01");
  await page.getByLabel("End (UTC)").fill("2025-03-26T14:40:05");
  await expectToFit(page, "fetch");
  await press(page, "Ask the vessel");
  await eventually(async () => expect(await shore.events({ kind: "footage" })).toHaveLength(1));
  const open = page.getByRole("link", { name: "Open" });
  await polledUntil(page, open);
  await open.click();
  await eventually(async () => expect((await videoOf(page)).playedFrom).toBeDefined());

  await page.keyboard.press("Escape");
  await press(page, "Resync");
  await press(page, "Ask the vessel");
  await polledUntil(page, page.getByText(/items? to send again/));
  await expectToFit(page, "requests");
});

test("keys confirm, reject, undo and move, and the verdicts reach the export and the precision", async () => {
  const shore = await startReviewing();
  await shore.receive([0, 1, 2].map((index) => sampleEvent(index)));
  // Signing in leads to the place that the link named.
  const page = await openPage(`${shore.url}${VESSEL_PAGE}/events/event-0`);
  await signIn(page, ACCOUNT);
  await sees(page, "Sign out");
  const steps = { c: "00:01:00", x: "00:02:00", ArrowLeft: "Rejected", p: "00:00:00", u: "Not reviewed yet" };
  for (const [key, outcome] of [...Object.entries(steps), ["c", "00:01:00"], ["n", "00:02:00"]] as const) {
    await page.keyboard.press(key);
    await page.locator(".side").getByText(outcome).first().waitFor();
  }
  await page.keyboard.press("Escape");
  await press(page, "Export");
  await expectToFit(page, "export");
  const [download] = await Promise.all([page.waitForEvent("download"), press(page, "Download")]);
  expect(download.suggestedFilename()).toBe(`${VESSEL}-bookmarks.csv`);
  expect(readFileSync(await download.path(), "utf8")).toMatch(/event-0.*confirmed.*\s+event-2/);
  await sees(page, "Exported 2 events. Left out 1 rejected in review.");
  await page.getByRole("link", { name: "Precision" }).click();
  await sees(page, "50%");
  await expectToFit(page, "precision");
});

test.each([
  ["H.265", ["-c:v", "libx265", "-preset", "ultrafast", "-x265-params", "log-level=none"]],
  ["MJPEG", ["-c:v", "mjpeg"]],
])("a clip in %s plays from the event's start", async (_name, codec) => {
  const shore = await startReviewing();
  const file = path.join(tempFolder(), "clip.mp4");
  await ffmpeg("-f", "lavfi", "-i", "testsrc=s=160x90:r=5:d=4", "-pix_fmt", "yuvj420p", ...codec, file);
  const span = { start: "2025-03-26T00:00:58.000Z", end: "2025-03-26T00:01:02.000Z" };
  await shore.receive([
    sampleEvent(1, {
      clip: { ...(await shore.hold("clip", readFileSync(file))), ...span, width: 160, height: 90 },
    }),
  ]);
  const page = await openSignedIn(shore, `${VESSEL_PAGE}/events/event-1`);
  await eventually(async () =>
    expect(await videoOf(page)).toMatchObject({ videoWidth: 160, playedFrom: near(2, 0.3) }),
  );
});

test("dragging along the timeline narrows the list, which grows as it is scrolled", async () => {
  const shore = await startReviewing();
  await shore.receive(Array.from({ length: 100 }, (_, index) => sampleEvent(index)));
  const page = await openSignedIn(shore, VESSEL_PAGE);
  await page.locator(".tile").nth(59).scrollIntoViewIfNeeded();
  await page.locator(".tile").nth(99).waitFor();
  const lane = page.locator(".lane");
  const width = (await lane.boundingBox())?.width ?? 0;
  const at = (share: number) => ({ x: width * share, y: 2 });
  await lane.dragTo(lane, { sourcePosition: at(0.105), targetPosition: at(0.305) });
  await sees(page, "20 events");
  await page.reload();
  expect(await page.getByLabel("From (UTC)").inputValue()).toMatch(/^2025-03-26T00:10/);
  await press(page, "Clear");
  await sees(page, "100 events");
});

test("what a vessel wrote is shown as text", async () => {
  const shore = await startReviewing();
  const text = `<img src="x" class="planted"> ${"long".repeat(30)}`;
  await shore.receive([
    sampleEvent(0, { label: text, camera: text, kind: text, note: text, zones: [text] }),
    gapAt(1),
  ]);
  const json = sampleStatus({
    lastProblem: { time: isoTime(0), text },
    backlog: [{ kind: text, items: 41, bytes: 9e7 }],
  });
  await storeStatus(shore.store, { vessel: VESSEL, json, retained: false });
  const page = await openSignedIn(shore);
  await sees(page, "41 items, 90.0 MB");
  await expectToFit(page, "fleet");
  for (const [index, place] of [VESSEL_PAGE, "/#/precision", `${VESSEL_PAGE}/events/event-0`].entries()) {
    await page.goto(shore.url + place);
    await page.reload();
    await sees(page, text);
    expect(await page.locator(".planted").count()).toBe(0);
    await expectToFit(page, `markup-${index}`);
  }
});

test("the page says what is wrong when there is nothing to show, no session or no server", async () => {
  const shore = await startReviewing();
  const page = await openSignedIn(shore, VESSEL_PAGE);
  await sees(page, "No events yet");
  await expectToFit(page, "empty");
  await page.goto(`${shore.url}${VESSEL_PAGE}?label=albatross`);
  await sees(page, "No events match");
  await page.goto(`${shore.url}/#/vessels/other`);
  await sees(page, "No vessel called other is known here.");
  await removeReviewer(shore.store.database, ACCOUNT.name);
  await page.getByRole("link", { name: "Go to the fleet" }).click();
  await page.getByLabel("Password").waitFor();
  await shore.stop();
  await page.goto(`${shore.url}/#/precision`);
  await sees(page, "The server cannot be reached.");
  await expectToFit(page, "error");
});

test("what reviewers and skippers wrote is shown as text, on the page and in the printable report", async () => {
  const shore = await startReviewing();
  const text = `"><img src=x class="planted"></svg></title>`;
  const [author, one] = [{ database: shore.store.database, vessel: VESSEL, by: text }, caught("A", 10)];
  await shore.receive([
    { ...one, camera: text, zones: [text], species: { label: text, score: 1 }, position: { lat: 1, lon: 1 } },
  ]);
  await judge(author, [one.id], { comment: text });
  await setPeriod(author, { kind: "haul", name: text, start: one.start, end: one.end, isVoid: false });
  const rows = [{ species: `${text}s`, faoCode: null, fate: null, count: 1, weightKg: null }];
  const hauls = [{ name: text, start: one.start, end: null, isWholeDay: false, rows }];
  await takeLogbook(author, { file: text, sha256: "0".repeat(64), hauls, notes: [] }, {});
  const page = await openSignedIn(shore);
  const places = ["catches", `catches/${one.id}`, "trips", "trips/1"].map(
    (place) => `${VESSEL_PAGE}/${place}`,
  );
  for (const place of [...places, `/api/vessels/${VESSEL}/report.html`]) {
    await page.goto(shore.url + place);
    await page.reload();
    await sees(page, text);
    expect(await page.locator(".planted").count(), place).toBe(0);
  }
});

test("the grid puts doubtful catches first, judges many with one key, and undoes that", async () => {
  const shore = await startReviewing();
  const all = [
    caught("A", 10),
    caught("A", 20, { score: 0.5 }),
    caught("A", 30, { fate: "unknown" }),
    caught("A", 40),
  ];
  await shore.receive(all);
  const page = await openSignedIn(shore, `${VESSEL_PAGE}/catches`);
  const shown = (wanted: RegExp) =>
    eventually(async () =>
      expect((await page.locator(".tile").allTextContents()).join(" | ")).toMatch(wanted),
    );
  await shown(/00:00:30.*00:00:20.*00:00:10.*00:00:40/);
  for (const key of "lcxac") await page.keyboard.press(key, { delay: key === "x" ? 500 : 0 });
  await shown(/Released.*Corrected \| .*Rejected \| .*Confirmed \| .*Confirmed$/);
  await page.keyboard.press("u");
  await shown(/Rejected \| .*00:00:10 \| .*00:00:40$/);
  await page.keyboard.press("e");
  for (const key of ["3", "Tab", "8", "5", "Enter"]) await page.keyboard.press(key);
  await shown(/3 × Unidentified/);

  await shore.receive(replaced(all.slice(2, 3)));
  await setAccess(shore.store.database, ACCOUNT.name, { readOnly: true });
  await page.goto(shore.url + VESSEL_PAGE);
  await page.reload();
  await page.getByRole("region", { name: "No longer matched" }).getByRole("link").click();
  await sees(page, "The latest analysis has no catch here");
  expect(await page.getByRole("button", { name: /Confirm|Fetch/ }).count()).toBe(0);
});

test("a last event of no length is inside the timeline", async () => {
  const shore = await startReviewing();
  await shore.receive([sampleEvent(0), sampleEvent(600, { end: sampleEvent(600).start })]);
  const page = await openSignedIn(shore, VESSEL_PAGE);
  const [lane, mark] = [
    await page.locator(".lane").boundingBox(),
    await page.locator(".lane .event").last().boundingBox(),
  ];
  expect(mark.x + mark.width).toEqual(near(lane.x + lane.width, 0.5));
});
