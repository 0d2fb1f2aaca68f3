import path from "node:path";
import { expect, test } from "vitest";
import { writeTaughtModel } from "../../agent/vision/taught/file.ts";
import { drawHaul, HAUL_LINE } from "../../scripts/src/drawn-haul.ts";
import { updateStandings } from "../../shore/updates/standing.ts";
import { boxSettings, deliver, eventually, operator, runService } from "../service/box.ts";
import { startBroker } from "../support/broker.ts";
import { deckwatchJson } from "../support/cli.ts";
import { tempFolder } from "../support/folders.ts";
import { EPOCH, eventsIn } from "../support/footage.ts";
import { startProxy } from "../support/proxy.ts";
import { startReceiver, VESSEL } from "../support/receiver.ts";
import { weightsNaming } from "../teaching/taught.ts";
import { faultyWorkers } from "./updates.ts";

const SPECIES = "yellowfin tuna";
const CUT_EVERY_BYTES = 60_000;

/** One fish that comes aboard, so many minutes into the trip. */
async function haulAt(minutes: number, seconds: number) {
  const [folder, startSeconds] = [tempFolder(), EPOCH + minutes * 60];
  const hauled = [{ second: 1.5, fate: "retained", liesSeconds: 5, along: 0.3, kind: 0 }] as const;
  await drawHaul(folder, { seconds, hauled, startSeconds });
  return path.join(folder, `RAIL-drawn-${startSeconds}.mp4`);
}

/** Judges the catches that are ashore, and gives the manifest of a model that has learnt from that. */
async function teachAshore(data: string, catchIds: readonly string[]) {
  for (const id of catchIds)
    await deckwatchJson("shore", "judge", id, "--data", data, "--as", "reviewer-1", "--species", "YFT");
  const weights = weightsNaming(SPECIES, { faoCode: "YFT", prototypes: 600 });
  return writeTaughtModel(tempFolder(), { name: "taught", weights });
}

test("judgements ashore change the box's results, over a link that is cut and through a kill in the switch", async () => {
  const broker = await startBroker();
  const shore = await startReceiver({ broker: broker.url });
  const ashore = (...args: string[]) => deckwatchJson("shore", ...args, "--data", shore.data);
  const standing = async () => (await updateStandings(shore.store.database)).get(VESSEL);
  let [cuts, cutAtBytes] = [0, CUT_EVERY_BYTES];
  const link = await startProxy(shore.https.url, {
    onAnswer(receivedBytes) {
      if (receivedBytes < cutAtBytes) return;
      [cuts, cutAtBytes] = [cuts + 1, receivedBytes + CUT_EVERY_BYTES];
      link.cut();
    },
  });
  const [recorder, workers] = [tempFolder(), faultyWorkers()];
  const box = boxSettings({
    sources: { folders: [recorder] },
    detector: workers.detector,
    counting: { lines: { RAIL: HAUL_LINE } },
    uplink: { mqtt: { url: broker.url }, https: { ...shore.https, url: link.url } },
    updates: await ashore("update-key"),
  });
  const catchesAshore = (count: number) =>
    eventually(async () => {
      const catches = await shore.events({ kind: "catch" });
      expect(catches.filter(({ clip }) => clip?.path)).toHaveLength(count);
      return catches;
    });

  deliver(await haulAt(0, 4), recorder);
  const first = await runService(box);
  const before = await catchesAshore(1);
  expect(before.map(({ species }) => species?.label)).toEqual([undefined]);
  const model = await teachAshore(
    shore.data,
    before.map(({ id }) => id),
  );
  const { bytes } = await ashore("assign", VESSEL, "--model", model);
  expect(bytes).toBeLessThan(1_000_000);

  workers.hold();
  const office = await operator(broker.url);
  await office.command({ id: "1", command: "update" });
  await workers.held();
  await first.stop("SIGKILL");
  expect(cuts).toBeGreaterThan(0);
  expect((await deckwatchJson("status", "--config", box.config)).updates).toMatchObject({
    running: null,
    latest: { version: 1, state: "ready" },
  });

  workers.letGo();
  const downloadedBytes = link.traffic.receivedBytes;
  deliver(await haulAt(10, 3), recorder);
  await runService(box);
  const after = await catchesAshore(2);
  expect(after.map(({ species }) => species?.label)).toEqual([undefined, SPECIES]);
  expect(new Set(eventsIn(box.state, { kind: "catch" }).map(({ analysis }) => analysis)).size).toBe(2);
  expect(link.traffic.receivedBytes - downloadedBytes).toBeLessThan(bytes / 4);
  await office.sees({ updates: { running: { version: 1, model: "taught" } } });
  expect(await ashore("updates")).toMatchObject([
    { vessel: VESSEL, running: { version: 1 }, state: "running" },
  ]);

  expect(await office.command({ id: "2", command: "rollback" })).toMatchObject({ state: "done" });
  await eventually(async () =>
    expect(await standing()).toMatchObject({ running: null, state: "rolled-back" }),
  );
  expect(await catchesAshore(2)).toEqual(after);
});
