import path from "node:path";
import { beforeAll, expect, test } from "vitest";
import { isoTime } from "../../agent/protocol/time.ts";
import { startBroker } from "../support/broker.ts";
import { tempFolder } from "../support/folders.ts";
import { drawVideo, EPOCH, eventsIn, expectSoundClip, nameAt } from "../support/footage.ts";
import { arrivedFiles, startReceiver } from "../support/receiver.ts";
import { boxSettings, deliver, eventually, operator, runService } from "./box.ts";

const recording = path.join(tempFolder(), nameAt(0));
beforeAll(() => drawVideo(recording, { seconds: 16, visits: [[1, 5]] }));

const at = (seconds: number) => isoTime((EPOCH + seconds) * 1000);

test("a command runs once for each id, waits for a box that is off, and is not run stale or retained", async () => {
  const broker = await startBroker();
  const person = await operator(broker.url);
  await person.send({ id: "kept", command: "pause" }, true);
  const folder = tempFolder();
  const box = boxSettings({ sources: { folders: [folder] }, uplink: { mqtt: { url: broker.url } } });
  const service = await runService(box);
  await person.sees({ online: true, paused: [], lastProblem: { text: expect.stringContaining("retained") } });
  await person.send("", true);

  await person.send("{not json");
  expect(await person.command({ id: "7", command: "resync" })).toMatchObject({ state: "done" });
  expect(await person.command({ id: "odd", command: "reboot" })).toMatchObject({
    state: "failed",
    error: expect.stringContaining("choose one of status, rescan"),
  });
  expect(await person.command({ id: "1", command: "pause" })).toMatchObject({
    paused: ["analysis", "uplink"],
  });
  await person.command({ id: "2", command: "resume" });
  await person.send({ id: "1", command: "pause" });
  await eventually(() => expect(person.endings("1")).toHaveLength(2));
  expect(await person.command({ id: "3", command: "status" })).toMatchObject({ status: { paused: [] } });

  await person.command({ id: "4", command: "pause", only: "analysis" });
  expect(await service.stop()).toMatchObject({ code: 0 });
  await person.sees({ online: false, state: "stopped" });
  await person.send({ id: "2", command: "resume" });
  await person.send({ id: "old", command: "resume", issued: at(0) });
  await person.send({ id: "late", command: "resume", expires: at(0) });
  await person.send({ id: "5", command: "profile", name: "satellite" });
  deliver(recording, folder);
  await runService(box);
  expect(await person.resultOf("old")).toMatchObject({
    state: "failed",
    error: expect.stringContaining("24 hours"),
  });
  expect(await person.resultOf("late")).toMatchObject({
    state: "failed",
    error: expect.stringContaining("expired"),
  });
  await person.sees({ state: "paused", sources: [{ pending: 1 }], link: { profile: "satellite" } });

  await person.command({ id: "6", command: "resume" });
  await person.sees({ state: "idle", sources: [{ state: "finished" }], events: { sighting: 1 } });
  expect(person.endings("kept")).toEqual([]);
  expect(JSON.stringify(person.statuses().at(-1)).length).toBeLessThan(1200);
});

test("footage and clips that a person asks for cross a link that holds clips back", async () => {
  const broker = await startBroker();
  const [shore, person] = [await startReceiver(), await operator(broker.url)];
  const folder = tempFolder();
  deliver(recording, folder);
  const uplink = { mqtt: { url: broker.url }, https: shore.https, profile: "satellite" };
  const box = boxSettings({ sources: { folders: [folder] }, uplink, commands: { maxFetchSeconds: 60 } });
  const service = await runService(box);
  const filesAshore = async () => (await shore.events()).map((event) => [event.kind, arrivedFiles(event)]);
  await eventually(async () => expect(await filesAshore()).toEqual([["sighting", ["still"]]]));

  const fetch = { command: "fetch", camera: "DECK", start: at(10), end: at(14) };
  const refusals = {
    camera: [{ camera: "MAST" }, "has DECK"],
    long: [{ end: at(100) }, "at most 60 s"],
    backwards: [{ end: at(5) }, "later than start"],
    none: [{ start: at(500), end: at(510) }, "no readable footage"],
  } as const;
  for (const [id, [change, error]] of Object.entries(refusals))
    expect((await person.command({ ...fetch, ...change, id })).error).toContain(error);

  // A fetch that a power cut interrupts is finished afterwards. The sighting's clip has to be cut again.
  box.write({ disk: { minFreeBytes: "9000 TB" } });
  service.child.kill("SIGHUP");
  await person.sees({
    online: true,
    state: "held",
    disk: { dropped: [{ kind: "clip" }, { kind: "tracks" }] },
  });
  await person.send({ ...fetch, id: "f" });
  await person.command({ id: "behind it", command: "status" });
  await service.stop("SIGKILL");
  box.write();
  const restarted = await runService(box);
  const result = await person.resultOf("f");
  const [sighting, footage] = eventsIn(box.state);
  expect(result).toMatchObject({
    state: "done",
    event: footage?.id,
    clip: { sha256: footage?.clip?.sha256 },
  });
  expect(footage).toMatchObject({ kind: "footage", start: at(10), end: at(14) });
  await expectSoundClip(footage);
  await eventually(async () =>
    expect(await filesAshore()).toEqual([
      ["sighting", ["still"]],
      ["footage", expect.arrayContaining(["clip"])],
    ]),
  );

  await person.command({ id: "c", command: "clip", event: sighting?.id });
  await eventually(async () =>
    expect((await filesAshore())[0]).toEqual(["sighting", ["still", "tracks", "clip"]]),
  );

  const beyond = await person.command({ ...fetch, id: "beyond", start: at(-30) });
  expect([result.note, beyond.note]).toEqual([null, "30.0 s of it has no readable footage"]);

  box.write({ commands: { fetch: false }, events: { quietSeconds: 1 } });
  restarted.child.kill("SIGHUP");
  await eventually(() => expect(restarted.output.stderr).toContain("reloaded"));
  await restarted.reaches({ sources: [{ state: "finished" }] });
  expect((await person.command({ ...fetch, id: "off" })).error).toContain("switched off");
  const { analysis } = await person.command({ id: "r", command: "reanalyse" });
  await eventually(() => expect(eventsIn(box.state, { kind: "sighting" })).toMatchObject([{ analysis }]));
  expect(analysis).not.toBe(sighting?.analysis);
});
