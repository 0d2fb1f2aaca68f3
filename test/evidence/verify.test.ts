import { cpSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import path from "node:path";
import { beforeAll, expect, onTestFinished, test } from "vitest";
import { markPruned } from "../../agent/ledger/events/files.ts";
import { Ledger } from "../../agent/ledger/ledger.ts";
import { deckwatch, deckwatchJson, launch } from "../support/cli.ts";
import { fleetEnvironment } from "../support/fleet.ts";
import { put, tempFolder } from "../support/folders.ts";
import { drawVideo, eventsIn, nameAt } from "../support/footage.ts";
import { startReceiver } from "../support/receiver.ts";
import { drain } from "../uplink/boat.ts";
import { linesOf, verdictOf } from "./box.ts";

const scanned = { trip: tempFolder(), state: tempFolder() };
const [FIRST, SECOND] = [nameAt(0), nameAt(8)];

beforeAll(async () => {
  await drawVideo(path.join(scanned.trip, FIRST), { seconds: 8, visits: [[1, 6]] });
  await drawVideo(path.join(scanned.trip, SECOND), { seconds: 2 });
  cpSync(path.join(scanned.trip, FIRST), path.join(scanned.trip, "spare", FIRST));
  await deckwatch("scan", scanned.trip, "--state", scanned.state);
});

/** The scanned trip and its state, copied to other folders. */
function copies() {
  const [trip, state] = [tempFolder(), tempFolder()];
  cpSync(scanned.trip, trip, { recursive: true });
  cpSync(scanned.state, state, { recursive: true });
  const ledger = Ledger.openForWriting(state);
  onTestFinished(() => ledger.close());
  const [event] = eventsIn(state);
  return {
    trip,
    state,
    ledger,
    id: event?.id ?? "",
    clip: event?.clip?.path ?? "",
    still: event?.still?.path ?? "",
  };
}

function flipByte(file: string, at?: number) {
  const bytes = readFileSync(file);
  const offset = at ?? bytes.length >> 1;
  bytes.writeUInt8(bytes.readUInt8(offset) ^ 1, offset);
  writeFileSync(file, bytes);
}

async function faultsFrom(...args: string[]) {
  const { code, stdout } = await deckwatch("verify", ...args, "--json");
  expect(code).toBe(1);
  return JSON.parse(stdout).problems.map(({ kind, subject }: Record<string, string>) => `${kind} ${subject}`);
}

test("a copied drive with a renamed file and a duplicate passes, beside a writer and with a clip pruned", async () => {
  const { trip, state, ledger, id, clip } = copies();
  renameSync(path.join(trip, SECOND), path.join(trip, "renamed.mp4"));
  rmSync(clip);
  markPruned(ledger, [{ eventId: id, kind: "clip" }]);
  const { code, stdout } = await deckwatch("verify", trip, "--state", state);
  expect(stdout).toContain(`renamed.mp4: it was examined as ${SECOND}`);
  expect(stdout).toContain("Checked 1 event, 2 event files, 3 videos: all as signed.");
  expect(code).toBe(0);
});

test("one byte of a recording or a clip is named, as are files that are missing or added", async () => {
  const { trip, state, clip, still } = copies();
  for (const file of [path.join(trip, FIRST), clip]) flipByte(file);
  for (const file of [path.join(trip, SECOND), still]) rmSync(file);
  put(trip, nameAt(60), "new");
  const stray = put(state, "spool/stray.mp4", "new");
  expect(await faultsFrom(trip, "--state", state)).toEqual([
    `missing ${still}`,
    `altered ${clip}`,
    `added ${stray}`,
    `altered ${FIRST}`,
    `added ${nameAt(60)}`,
    `missing ${SECOND}`,
  ]);
});

test("scanning an altered recording again does not clear it", async () => {
  const [trip, state] = [tempFolder(), tempFolder()];
  cpSync(path.join(scanned.trip, SECOND), path.join(trip, SECOND));
  await deckwatch("scan", trip, "--state", state);
  flipByte(path.join(trip, SECOND));
  await deckwatch("scan", trip, "--state", state);
  expect(await faultsFrom(trip, "--state", state)).toEqual([`altered ${SECOND}`]);
});

test("one byte changed in the ledger's own file is reported", async () => {
  const { state, ledger, id } = copies();
  ledger.close();
  const file = path.join(state, "ledger.sqlite");
  writeFileSync(
    file,
    readFileSync(file, "latin1").replaceAll('"label":"person","score"', '"label":"parson","score"'),
    "latin1",
  );
  expect(await faultsFrom("--state", state)).toContain(`altered event ${id}`);
  flipByte(file, 0);
  expect(await faultsFrom("--state", state)).toEqual([`altered ${file}`]);
});

const COLUMNS = {
  recordings:
    "bytes modified_ms gone sha256 status camera start_ms placement duration_ms video analysis_id examined_ms",
  segments: "start_ms end_ms unread faults",
  events: "kind camera label analysis_id start_ms end_ms message stands",
  event_files: "bytes sha256",
  chain: "subject entry chain_id previous public_key signature",
};

test.each(Object.entries(COLUMNS).flatMap(([table, names]) => names.split(" ").map((name) => [table, name])))(
  "one byte of %s.%s is reported",
  async (table, column) => {
    const { ledger } = copies();
    const changed = `iif(typeof(${column}) = 'text', char(unicode(${column}) + 1) || substr(${column}, 2), ${column} + 1)`;
    ledger.run("PRAGMA foreign_keys = OFF");
    ledger.run(`UPDATE ${table} SET ${column} = ${changed} WHERE rowid = (SELECT min(rowid) FROM ${table})`);
    expect((await verdictOf(ledger)).problems).toContainEqual(expect.objectContaining({ kind: "altered" }));
  },
);

test.each([
  [
    "DELETE FROM recordings WHERE start_ms = (SELECT max(start_ms) FROM recordings)",
    `missing recording ${SECOND}`,
  ],
  ["DELETE FROM segments", `altered recording ${FIRST}`],
  ["DELETE FROM events", "missing event"],
  ["DELETE FROM event_files WHERE kind = 'clip'", "differs from the chain in files"],
  ["UPDATE events SET state = 'withdrawn'", "differs from the chain in state"],
  ["DELETE FROM chain WHERE number = 2", "entry 2: later entries are here"],
  ["DELETE FROM chain WHERE number = (SELECT max(number) FROM chain)", "missing the end of the chain"],
  ["DELETE FROM chain", "added event"],
])("%s is reported", async (sql, expected) => {
  const { ledger } = copies();
  ledger.run("PRAGMA foreign_keys = OFF");
  ledger.run(sql);
  expect(linesOf((await verdictOf(ledger)).problems).join("\n")).toContain(expected);
});

test("ashore, the drive, the clips and the rows are held against the chain that arrived", async () => {
  const [{ trip, ledger, id }, receiver] = [copies(), await startReceiver()];
  await drain(ledger, { https: receiver.https });
  const { sound, chains } = await deckwatchJson("verify", trip, "--data", receiver.data);
  expect([sound, chains]).toMatchObject([
    true,
    [{ vessel: "example-1", hash: (await verdictOf(ledger)).chains[0]?.head.hash }],
  ]);

  const [event] = await receiver.events();
  const [clip, still] = [event?.clip?.path ?? "", event?.still?.path ?? ""];
  rmSync(still);
  const stray = put(path.dirname(clip), "stray.mp4", "new");
  for (const file of [clip, path.join(trip, SECOND)]) flipByte(file);
  await receiver.store.database.updateTable("events").set({ withdrawn: 1 }).execute();
  expect(await faultsFrom(trip, "--data", receiver.data)).toEqual([
    `missing ${path.relative(receiver.data, still)}`,
    `altered ${clip}`,
    `altered event ${id}`,
    `added ${stray}`,
    `altered ${SECOND}`,
  ]);
});

test("a fleet's database and bucket are checked in the same way", async () => {
  const [{ ledger }, env] = [copies(), await fleetEnvironment()];
  const receiver = await startReceiver({ environment: env });
  await drain(ledger, { https: receiver.https });
  expect(await launch(["verify", "--data", receiver.data], { env }).done).toMatchObject({
    code: 0,
    stdout: expect.stringContaining("Checked 1 event, 3 event files: all as signed."),
  });
});

test("a delivered folder is checked against its own chain, on any machine", async () => {
  const [{ ledger, id }, folder, state] = [copies(), tempFolder(), tempFolder()];
  await drain(ledger, { folder });
  expect(await deckwatch("verify", folder, "--state", state)).toMatchObject({ code: 0 });

  const [clip, still] = ["clip.mp4", "still.jpg"].map((name) => path.join(folder, "events", id, name)) as [
    string,
    string,
  ];
  flipByte(clip);
  rmSync(still);
  const stray = put(folder, "events/other/clip.mp4", "new");
  expect(await faultsFrom(folder, "--state", state)).toEqual([
    `missing ${still}`,
    `altered ${clip}`,
    `added ${stray}`,
  ]);
});

test("with nothing to check, it says so and does not pass", async () => {
  expect(await deckwatch("verify", "--state", tempFolder())).toMatchObject({
    code: 2,
    stderr: expect.stringContaining("holds no ledger"),
  });
  expect(await deckwatch("verify", tempFolder(), "--state", scanned.state)).toMatchObject({
    code: 2,
    stderr: expect.stringContaining("holds no video"),
  });
});
