import { cpSync, existsSync, readdirSync, readFileSync, renameSync, rmSync } from "node:fs";
import path from "node:path";
import { gzipSync } from "node:zlib";
import { beforeAll, expect, test } from "vitest";
import { Ledger } from "../../agent/ledger/ledger.ts";
import { companionFilesOf } from "../../agent/protocol/companions.ts";
import { Disk } from "../../agent/service/disk.ts";
import { boxSettings, eventually, runService } from "../service/box.ts";
import { deckwatch, deckwatchJson } from "../support/cli.ts";
import { put, settingsFile, tempFolder } from "../support/folders.ts";
import { drawVideo, eventsIn, fingerprintOf, nameAt, readFrom, scan } from "../support/footage.ts";
import { sha256Of } from "../support/outbox.ts";
import { startReceiver, VESSEL } from "../support/receiver.ts";
import { cuboids, GEOMETRY, photo, pointCloud, volume } from "./samples.ts";

const CLOUD = nameAt(5, "depth", "pcd");
const VOLUME = nameAt(6, "sonar", "nii.gz");
const MASK = `${nameAt(6, "sonar", "").slice(0, -1)}/bladder.nii`;
const PHOTO = "board/IMG_0001.jpg";
const LATE = nameAt(500, "depth", "pcd");
const LISTED = [CLOUD, `${CLOUD}.json`, VOLUME, MASK, PHOTO];

const original = tempFolder();
beforeAll(async () => {
  await drawVideo(path.join(original, nameAt(0)), { seconds: 12, visits: [[3, 9]] });
  put(original, CLOUD, pointCloud(1));
  put(original, `${CLOUD}.json`, cuboids());
  put(original, LATE, pointCloud(2));
  put(original, VOLUME, gzipSync(volume(3)));
  put(original, MASK, volume(1));
  put(
    original,
    PHOTO,
    await photo({ DateTimeOriginal: "2025:03:26 14:40:07", OffsetTimeOriginal: "+00:00" }),
  );
});

function newTrip() {
  const trip = path.join(tempFolder(), "trip");
  cpSync(original, trip, { recursive: true });
  return trip;
}

const namesOn = (event: Parameters<typeof companionFilesOf>[0] = {}) =>
  companionFilesOf(event).map(({ name }) => name);
const arrived = (events: Parameters<typeof companionFilesOf>[0][]) =>
  events
    .flatMap(companionFilesOf)
    .flatMap(({ name, path, sha256 }) => (path && sha256Of(readFileSync(path)) === sha256 ? name : []));
const faultsOf = async (...args: string[]) =>
  (await deckwatchJson("verify", ...args)).problems.map(
    ({ kind, subject }: Record<string, string>) => `${kind} ${subject}`,
  );

test("an event lists the companions that fall in it, and both exports hold them with what lies beside", async () => {
  const trip = newTrip();
  const before = fingerprintOf(trip);
  const { code, stdout, stderr, state, sightings } = await scan(trip);
  expect({ code, stderr }).toEqual({ code: 0, stderr: "" });
  expect(stdout).toMatch(/Companions +6 files\n/);
  expect(sightings).toMatchObject([
    {
      revision: 1,
      companions: [
        {
          kind: "pointcloud",
          device: "depth",
          time: "2025-03-26T14:40:05.000Z",
          path: path.join(trip, CLOUD),
        },
        { kind: "volume", device: "sonar" },
        { kind: "photo", device: "board", time: "2025-03-26T14:40:07.000Z" },
      ],
    },
  ]);
  expect(arrived(sightings)).toEqual(LISTED);

  const [clouds, volumes] = [tempFolder(), tempFolder()];
  expect(await deckwatchJson("export", "supervisely-pointclouds", clouds, "--state", state)).toMatchObject({
    exported: 1,
    failed: [],
  });
  const read = (...parts: string[]) => readFileSync(path.join(...parts));
  expect(read(clouds, "DECK_events/pointcloud", CLOUD)).toEqual(pointCloud(1));
  expect(JSON.parse(read(clouds, "DECK_events/ann", `${CLOUD}.json`).toString())).toMatchObject({
    tags: expect.arrayContaining([expect.objectContaining({ name: "event", value: "person" })]),
    objects: [{ classTitle: "tuna" }],
    figures: [{ geometry: GEOMETRY }],
  });
  const context = path.join(clouds, "DECK_events/related_images", CLOUD.replace(".", "_"));
  expect(sha256Of(read(context, `${sightings[0]?.id}.jpg`))).toBe(sightings[0]?.still?.sha256);
  await deckwatch("export", "nifti", volumes, "--state", state);
  expect([VOLUME, MASK].map((name) => read(volumes, "DECK_events", name))).toEqual([
    read(trip, VOLUME),
    volume(1),
  ]);

  await scan(trip, { state });
  expect(eventsIn(state)).toEqual(sightings);
  expect(fingerprintOf(trip)).toEqual(before);

  renameSync(trip, `${trip}.away`);
  const away = await deckwatch("export", "nifti", tempFolder(), "--state", state);
  expect(away).toMatchObject({ code: 1, stderr: expect.stringContaining(`${VOLUME} cannot be read`) });
});

test("a late file, or a new zone, revises the event and keeps its clip; a deleted file does not", async () => {
  const trip = newTrip();
  const { state, sightings } = await scan(trip);
  put(trip, "2025-03-26 15.40.08.pcd", pointCloud(4));
  const untimed = await scan(trip, { state });
  expect(untimed).toMatchObject({ code: 0, stdout: expect.stringContaining("1 without a time"), sightings });

  const [zoned] = (await scan(trip, { state, flags: ["--timezone", "Europe/Paris"] })).sightings;
  expect(zoned).toMatchObject({ id: sightings[0]?.id, revision: 2, clip: sightings[0]?.clip });
  expect(namesOn(zoned)).toEqual([...LISTED, "2025-03-26 15.40.08.pcd"]);

  rmSync(path.join(trip, CLOUD));
  const [after] = (await scan(trip, { state, flags: ["--timezone", "Europe/Paris"] })).sightings;
  expect([after?.revision, namesOn(after), after?.companions?.[0]?.path]).toEqual([2, namesOn(zoned), null]);
});

test("a damaged header is told with its cause, and makes the scan incomplete only if the file belongs to the trip", async () => {
  const trip = newTrip();
  put(trip, "logo.png", "not a picture");
  const { code, state, stderr } = await scan(trip);
  expect([code, stderr]).toEqual([0, expect.stringContaining("logo.png: it is not a picture")]);

  const bad = nameAt(7, "depth", "pcd");
  put(trip, bad, pointCloud(1, "binary").subarray(0, -5));
  const again = await scan(trip, { state });
  expect([again.code, again.stderr]).toEqual([1, expect.stringContaining(`${bad}: it is cut off`)]);
  const listed = await deckwatchJson("companions", "--problems", "--state", state);
  expect(listed.map((one: { path: string }) => path.basename(one.path))).toEqual([bad, "logo.png"]);
  expect(
    await deckwatchJson("export", "supervisely-pointclouds", tempFolder(), "--state", state),
  ).toMatchObject({
    exported: 1,
    failed: [{ problem: expect.stringContaining("is damaged: it is cut off") }],
  });
});

test("switched off, companions are neither read nor listed", async () => {
  const trip = newTrip();
  put(trip, nameAt(7, "depth", "pcd"), "damaged");
  for (const flags of [["--no-companions"], ["--config", settingsFile({ companions: { enabled: false } })]]) {
    const { code, stderr, state, sightings } = await scan(trip, { flags });
    expect([code, stderr, sightings.map(namesOn)]).toEqual([0, "", [[]]]);
    expect(await deckwatchJson("companions", "--state", state)).toEqual([]);
  }
});

test("thousands of photos wait for the video, share a few chain entries, and crowd no point cloud off the list", async () => {
  const trip = newTrip();
  const picture = await photo();
  for (let index = 0; index < 2100; index++)
    put(trip, `many/board-x-${1_743_000_004_000 + index}.jpg`, picture);
  const { state, sightings } = await scan(trip, {
    flags: ["--config", settingsFile({ companions: { mostPerEvent: 10 } })],
  });
  const entries = readFrom(state, (ledger) =>
    ledger.all<{ kind: string }>("SELECT entry ->> 'kind' AS kind FROM chain"),
  );
  expect(entries.map(({ kind }) => kind).join(" ")).toBe(
    "recording event companions companions companions event",
  );
  expect(sightings[0]).toMatchObject({ companions: { length: 10 }, unlistedCompanions: 2093 });
  expect(namesOn(sightings[0])).toEqual(expect.arrayContaining([CLOUD, VOLUME]));
  const { stdout } = await deckwatch("export", "nifti", tempFolder(), "--state", state);
  expect(stdout).toContain("Left out 2093 of the companions that events count but do not list");
});

test("verify names a companion that was changed or removed, and a scan in between does not clear it", async () => {
  const trip = newTrip();
  const { state } = await scan(trip);
  expect(await deckwatchJson("verify", trip, "--state", state)).toMatchObject({
    sound: true,
    checked: { companions: 6 },
  });

  put(trip, CLOUD, pointCloud(9));
  rmSync(path.join(trip, LATE));
  renameSync(path.join(trip, PHOTO), path.join(trip, "renamed.jpg"));
  const faults = [`altered ${CLOUD}`, `missing ${LATE}`];
  expect(await faultsOf(trip, "--state", state)).toEqual(faults);
  await scan(trip, { state });
  expect(await faultsOf(trip, "--state", state)).toEqual(faults);

  const ledger = Ledger.openForWriting(state);
  ledger.run("UPDATE companions SET sha256 = ? WHERE id = 1", "0".repeat(64));
  ledger.close();
  expect(await faultsOf("--state", state)).toEqual(["altered companions-1"]);
});

test("a profile that lists companions sends them after the drive has left, and resync restores a lost one", async () => {
  const [trip, state, stick, receiver] = [newTrip(), tempFolder(), tempFolder(), await startReceiver()];
  const profiles = { broadband: { files: ["still", "companion"] } };
  const config = [
    "--config",
    settingsFile({ state, uplink: { https: receiver.https, folder: stick, profiles } }),
  ];
  await deckwatch("scan", trip, ...config);
  renameSync(trip, `${trip}.away`);
  expect(await deckwatch("sync", ...config)).toMatchObject({ code: 0, stderr: "" });
  const events = await receiver.events();
  expect(arrived(events)).toEqual(LISTED);
  expect(readdirSync(path.join(stick, "companions"))).toContain(`${sha256Of(pointCloud(1))}.pcd`);
  expect(await deckwatchJson("export", "nifti", tempFolder(), "--data", receiver.data)).toMatchObject({
    exported: 1,
  });
  for (const args of [config, [stick, ...config], ["--data", receiver.data]])
    expect(await faultsOf(...args)).toEqual([]);

  const ledger = Ledger.openForWriting(state);
  new Disk(ledger, { spoolBytes: 0, minFreeBytes: 0 }).makeRoom();
  ledger.close();
  expect(readdirSync(path.join(state, "spool/companions"))).toEqual([]);
  const lost = String(events[0]?.companions?.[0]?.path);
  rmSync(lost);
  expect(await faultsOf("--data", receiver.data)).toEqual([expect.stringMatching(/^missing files/)]);
  expect((await deckwatch("resync", ...config)).code).toBe(1);
  renameSync(`${trip}.away`, trip);
  expect(await deckwatch("resync", ...config)).toMatchObject({ code: 0, stderr: "" });
  expect(readFileSync(lost)).toEqual(pointCloud(1));

  put(trip, CLOUD, pointCloud(9));
  expect(await faultsOf(trip, "--data", receiver.data, "--vessel", VESSEL)).toEqual([`altered ${CLOUD}`]);
});

test("otherwise they go only on request, which waits for a drive that is away", async () => {
  const [trip, receiver] = [newTrip(), await startReceiver()];
  const box = boxSettings({
    sources: { folders: [trip], settleSeconds: 1 },
    uplink: { https: receiver.https },
  });
  const service = await runService(box);
  await service.reaches({
    state: "idle",
    events: { sighting: 1 },
    backlog: [],
    sources: [{ safeToRemove: true }],
  });
  const [event] = await receiver.events();
  expect([namesOn(event), arrived(await receiver.events())]).toEqual([LISTED, []]);
  expect(existsSync(path.join(box.state, "spool/companions"))).toBe(false);

  renameSync(trip, `${trip}.away`);
  await service.reaches({ sources: [{ state: "absent" }] });
  const ask = (id = event?.id) => service.ask({ command: "companions", event: id });
  expect(await ask()).toMatchObject({
    state: "failed",
    error: expect.stringContaining("will go when the source is attached"),
  });
  renameSync(`${trip}.away`, trip);
  await eventually(async () => expect(arrived(await receiver.events())).toEqual(LISTED));
  expect(await ask()).toMatchObject({ state: "done", files: 5 });
  expect(await ask("nothing")).toMatchObject({ state: "failed", error: 'there is no event "nothing"' });
});

test("a companion too large for the spool is named, and holds up neither the others nor the drive's status", async () => {
  const [trip, receiver, large] = [newTrip(), await startReceiver(), nameAt(4, "depth", "pcd")];
  put(trip, large, Buffer.concat([pointCloud(5, "binary"), Buffer.alloc(3_000_000)]));
  const service = await runService(
    boxSettings({
      sources: { folders: [trip], settleSeconds: 1 },
      disk: { spoolBytes: 2_000_000 },
      uplink: {
        https: receiver.https,
        profiles: { broadband: { files: ["still", "tracks", "clip", "companion"] } },
      },
    }),
  );
  const problem = `${large} cannot be sent: it is larger than the spool's quota (disk.spoolBytes)`;
  await service.reaches({ backlog: [], sources: [{ state: "incomplete", safeToRemove: false, problem }] });
  const [event] = await receiver.events();
  expect(arrived(await receiver.events())).toEqual(LISTED);
  expect(await service.ask({ command: "companions", event: event?.id })).toMatchObject({
    state: "failed",
    error: problem,
  });

  rmSync(path.join(trip, large));
  await service.reaches({ sources: [{ state: "finished" }] });
  expect(await service.ask({ command: "companions", event: event?.id })).toMatchObject({
    error: `${large} is no longer on its source`,
  });
});

test("verify judges an annotation by its file's time, and each device by its own oldest file", async () => {
  const trip = newTrip();
  const oldest = nameAt(100, "station", "pcd");
  put(trip, oldest, pointCloud(6));
  put(trip, nameAt(200, "station", "pcd"), pointCloud(7));
  const { state } = await scan(trip);

  rmSync(path.join(trip, oldest));
  rmSync(path.join(trip, `${CLOUD}.json`));
  put(trip, MASK, volume(2));
  await scan(trip, { state });
  expect((await faultsOf(trip, "--state", state)).sort()).toEqual([
    `altered ${MASK}`,
    `missing ${CLOUD}.json`,
  ]);
});

test("with privacy on, a profile does not send them", async () => {
  const [trip, state, stick] = [newTrip(), tempFolder(), tempFolder()];
  const settings = { state, uplink: { folder: stick, profiles: { broadband: { files: ["companion"] } } } };
  await deckwatch("scan", trip, "--config", settingsFile(settings));
  const { stdout } = await deckwatch(
    "sync",
    "--config",
    settingsFile({ ...settings, privacy: { blur: true, model: "quick" } }),
  );
  expect(stdout).toMatch(/Kept on board: 5 companions .*only when asked for/);
  expect(existsSync(path.join(stick, "companions"))).toBe(false);
});
