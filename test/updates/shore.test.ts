import { existsSync, statSync } from "node:fs";
import path from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { readKeyFile } from "../../agent/ledger/chain/signing-key.ts";
import { HAUL_LINE } from "../../scripts/src/drawn-haul.ts";
import { act } from "../../shore/record/acts.ts";
import { storeStatus } from "../../shore/review/queries/statuses.ts";
import { setAccess } from "../../shore/review/reviewers.ts";
import { openSqlite } from "../../shore/store/sqlite.ts";
import { assign } from "../../shore/updates/assigning.ts";
import { storeCheckIn, updateStandings } from "../../shore/updates/standing.ts";
import { expectToFit, openPage, press, sees } from "../review/browser.ts";
import { ACCOUNT, startReviewing } from "../review/reviewer.ts";
import { sampleStatus } from "../review/samples.ts";
import { boxSettings, eventually, runService } from "../service/box.ts";
import { startBroker } from "../support/broker.ts";
import { deckwatch, deckwatchJson, launch } from "../support/cli.ts";
import { fleetEnvironment } from "../support/fleet.ts";
import { tempFolder } from "../support/folders.ts";
import { drawVideo, nameAt } from "../support/footage.ts";
import { startReceiver, VESSEL } from "../support/receiver.ts";
import { DRAWING, newKey } from "./updates.ts";

test("a reviewer sends a drawing to a vessel, and the page shows what runs and what was refused", async () => {
  const [broker, key, trip] = [await startBroker(), newKey(), tempFolder()];
  const shore = await startReviewing({ broker: broker.url, review: { updateKey: () => key } });
  const { database } = shore.store;
  await drawVideo(path.join(trip, nameAt(0)), { seconds: 4, visits: [[0, 4]] });
  const uplink = { mqtt: { url: broker.url }, https: shore.https };
  const service = await runService(
    boxSettings({ sources: { folders: [trip] }, uplink, updates: { key: key.publicKey } }),
  );
  await service.reaches({ events: { sighting: 1 }, backlog: [] });
  const reaches = (state: string) =>
    eventually(async () => expect((await updateStandings(database)).get(VESSEL)).toMatchObject({ state }));

  const cameras = `${shore.url}/#/vessels/${VESSEL}/cameras`;
  const page = await openPage(cameras, await shore.sessionCookie());
  await press(page, "Add a line");
  await press(page, "Send to the vessel");
  await sees(page, "assigned as update 1");
  await expectToFit(page, "send-drawing");
  await reaches("running");

  const model = { name: "broken", weights: Buffer.from("these are no weights") };
  await assign({ database, vessel: VESSEL, by: ACCOUNT.name, key }, { model });
  await service.ask({ command: "update" });
  await reaches("refused");
  await page.goto(shore.url);
  await page.getByRole("row", { name: /example-1.*Update 1 Update 2 refused/ }).waitFor();
  await expectToFit(page, "fleet-updates");
  await page.getByRole("link", { name: VESSEL }).click();
  await sees(page, /^Update 2 refused: the taught model broken cannot be used/);
  await expectToFit(page, "vessel-updates");

  await setAccess(database, ACCOUNT.name, { readOnly: true });
  await page.goto(cameras);
  await page.reload();
  await sees(page, "Line and masks");
  expect(await page.getByRole("button", { name: "Send to the vessel" }).count()).toBe(0);
});

test("a drawing goes from shore's commands to a box that has no link, on a stick", async () => {
  const { data, store } = await startReceiver();
  const ashore = (...args: string[]) => deckwatch("shore", ...args, "--data", data);
  const refusal = (words: string) => ({ code: 2, stderr: expect.stringContaining(words) });
  expect(await ashore("assign", VESSEL, "--cameras")).toMatchObject(refusal("shore update-key"));
  const key = (await ashore("update-key")).stdout.trim();
  expect(statSync(path.join(data, "update.key")).mode & 0o777).toBe(0o600);
  expect(await ashore("assign", VESSEL, "--cameras")).toMatchObject(refusal("Nothing has been drawn"));

  await act({ database: store.database, vessel: VESSEL, by: "reviewer-1" }, async () => [
    { type: "camera", ...DRAWING },
  ]);
  expect((await ashore("assign", VESSEL, "--cameras")).stdout).toMatch(
    /assigned update 1 \(\d+ B\): drawings for DECK/,
  );
  const [stick, box] = [path.join(tempFolder(), "example-1.update"), boxSettings({ updates: { key } })];
  await ashore("save-update", VESSEL, stick);
  const report = await deckwatchJson("update", "--file", stick, "--config", box.config);
  expect(report.running).toEqual({ version: 1, model: null });
  const trip = tempFolder();
  await drawVideo(path.join(trip, nameAt(0)), { seconds: 2 });
  await deckwatch("scan", trip, "--config", box.config);
  const [{ settings }] = await deckwatchJson("analyses", "--config", box.config);
  expect(settings.counting.lines).toEqual({ DECK: HAUL_LINE });
});

test("replicas are told where the key is, which is never in their database", async () => {
  const environment = await fleetEnvironment();
  await startReceiver({ environment });
  const [data, file] = [tempFolder(), path.join(tempFolder(), "update.key")];
  const makeKey = (more: object) =>
    launch(["shore", "update-key", "--data", data], { env: { ...environment, ...more } }).done;
  expect(await makeKey({})).toMatchObject({
    code: 2,
    stderr: expect.stringContaining("DECKWATCH_UPDATE_KEY_FILE"),
  });
  const made = await makeKey({ DECKWATCH_UPDATE_KEY_FILE: file });
  expect([made.stdout.trim(), existsSync(path.join(data, "update.key"))]).toEqual([
    readKeyFile(file)?.publicKey,
    false,
  ]);
  expect((await makeKey({ DECKWATCH_UPDATE_KEY_FILE: file })).stdout).toBe(made.stdout);
});

test("a last will from before a switch does not hide it", async () => {
  const store = { database: await openSqlite(tempFolder(), { create: true }) };
  onTestFinished(() => store.database.destroy());
  const running = (version: number) => ({ running: { version, model: null }, latest: null, refusal: null });
  const hear = (time: string, version: number) =>
    storeStatus(store, {
      vessel: VESSEL,
      json: sampleStatus({ time, updates: running(version) }),
      retained: false,
    });
  const runs = async () => (await updateStandings(store.database)).get(VESSEL)?.running?.version;
  await storeCheckIn(store.database, VESSEL, { time: "2025-03-26T12:00:00.000Z", report: running(2) });
  await hear("2025-03-26T06:00:00.000Z", 1);
  expect(await runs()).toBe(2);
  await hear("2025-03-26T18:00:00.000Z", 3);
  expect(await runs()).toBe(3);
});
