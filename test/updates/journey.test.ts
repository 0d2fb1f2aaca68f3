import path from "node:path";
import { expect, test } from "vitest";
import { drawHaul, HAUL_LINE } from "../../scripts/src/drawn-haul.ts";
import { updateStandings } from "../../shore/updates/standing.ts";
import { boxSettings, deliver, eventually, operator, runService } from "../service/box.ts";
import { startBroker } from "../support/broker.ts";
import { deckwatchJson } from "../support/cli.ts";
import { tempFolder } from "../support/folders.ts";
import { EPOCH, eventsIn } from "../support/footage.ts";
import { startProxy } from "../support/proxy.ts";
import { startReceiver, VESSEL } from "../support/receiver.ts";
import { faultyWorkers } from "./updates.ts";

const SPECIES = "yellowfin tuna";
const UNNAMED = [undefined, undefined, undefined];
/** Less than the update, so that it can only come in parts. */
const BYTES_BETWEEN_CUTS = 5000;

/** Fish of one kind that come aboard at these seconds, so many minutes into the trip. */
async function haulAt(minutes: number, seconds: number, arrivals: number[]) {
  const [folder, startSeconds] = [tempFolder(), EPOCH + minutes * 60];
  const hauled = arrivals.map((second, index) => ({
    second,
    fate: "retained" as const,
    liesSeconds: 2,
    along: 0.3 + index / 4,
    kind: 0,
  }));
  await drawHaul(folder, { seconds, hauled, startSeconds });
  return path.join(folder, `RAIL-drawn-${startSeconds}.mp4`);
}

test("judgements ashore change the box's results, over a link that is cut and through a kill in the switch", {
  timeout: 600_000,
}, async () => {
  const broker = await startBroker();
  const shore = await startReceiver({ broker: broker.url });
  const ashore = (...args: string[]) => deckwatchJson("shore", ...args, "--data", shore.data);
  const standing = async () => (await updateStandings(shore.store.database)).get(VESSEL);
  let [cuts, earlierBytes] = [0, 0];
  const link = await startProxy(shore.https.url, {
    onAnswer(receivedBytes) {
      const isTooLong = receivedBytes - earlierBytes > BYTES_BETWEEN_CUTS;
      earlierBytes = receivedBytes;
      if (!isTooLong) return;
      cuts++;
      link.cut();
    },
  });
  const [recorder, workers] = [tempFolder(), faultyWorkers()];
  const box = boxSettings({
    sources: { folders: [recorder] },
    detector: workers.detector,
    counting: { lines: { RAIL: HAUL_LINE } },
    uplink: { mqtt: { url: broker.url }, https: { ...shore.https, url: link.url }, profile: "satellite" },
    updates: await ashore("update-key"),
  });
  const catchesAshore = (count: number) =>
    eventually(async () => {
      const catches = await shore.events({ kind: "catch" });
      expect(catches.filter(({ still }) => still?.path)).toHaveLength(count);
      return catches;
    });

  deliver(await haulAt(0, 26, [4, 12, 20]), recorder);
  const first = await runService(box);
  const before = await catchesAshore(3);
  expect(before.map(({ species }) => species?.label)).toEqual(UNNAMED);
  await Promise.all(before.map(({ id }) => ashore("judge", id, "--as", "reviewer-1", "--species", "YFT")));
  const out = path.join(tempFolder(), "taught");
  const teach = () => deckwatchJson("teach", "--data", shore.data, "--out", out, "--cache", `${out}-cache`);
  await teach();
  const model = path.join(out, "model.yaml");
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
  deliver(await haulAt(10, 3, [1.5]), recorder);
  await runService(box);
  const after = await catchesAshore(4);
  expect(after.map(({ species }) => species?.label)).toEqual([...UNNAMED, SPECIES]);
  expect(new Set(eventsIn(box.state, { kind: "catch" }).map(({ analysis }) => analysis)).size).toBe(2);
  await office.sees({ updates: { running: { version: 1, model: "taught" } } });
  expect(await ashore("updates")).toMatchObject([
    { vessel: VESSEL, running: { version: 1 }, state: "running" },
  ]);

  // Teaching again compares with what the vessel runs, on nothing that it learnt from.
  expect((await teach()).trial).toMatchObject({ modelInUse: "taught", examples: 0, verdict: "too few" });

  expect(await office.command({ id: "2", command: "rollback" })).toMatchObject({ state: "done" });
  await eventually(async () =>
    expect(await standing()).toMatchObject({ running: null, state: "rolled-back" }),
  );
  expect(await catchesAshore(4)).toEqual(after);
});
