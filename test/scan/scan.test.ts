import {
  cpSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  symlinkSync,
  utimesSync,
  writeFileSync,
} from "node:fs";
import path from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { eventIdsInState } from "../../agent/ledger/events/events.ts";
import { deckwatch, deckwatchJson } from "../support/cli.ts";
import { put, settingsFile, tempFolder } from "../support/folders.ts";
import {
  drawVideo,
  EPOCH,
  expectSoundClip,
  fingerprintOf,
  nameAt,
  near,
  readFrom,
  scan,
  secondsOf,
  wrap,
} from "../support/footage.ts";

const trip = tempFolder();
const [FIRST, SECOND] = [nameAt(0), nameAt(24)];
let before: ReturnType<typeof fingerprintOf>;
let whole: Awaited<ReturnType<typeof scan>>;

beforeAll(async () => {
  await drawVideo(path.join(trip, FIRST), {
    seconds: 24,
    visits: [
      [3.3, 7],
      [20, 29],
    ],
  });
  await drawVideo(path.join(trip, SECOND), {
    seconds: 20,
    visits: [
      [-4, 5],
      [13.95, 14.05],
    ],
  });
  put(trip, "notes.json", "{}");
  before = fingerprintOf(trip);
  whole = await scan(trip);
});

/** A new folder with some of the trip's files, by their new names. */
function folderWith(files: Record<string, string>) {
  const folder = tempFolder();
  for (const [name, original] of Object.entries(files))
    put(folder, name, readFileSync(path.join(trip, original)));
  return folder;
}

/** Settings under which any use of ffmpeg or ffprobe leaves a file behind. Asking for a version is no use. */
function spyOnFfmpeg() {
  const trace = path.join(tempFolder(), "used");
  const note = `case "$*" in *-version) ;; *) touch ${trace};; esac`;
  const ffmpeg = { path: wrap("ffmpeg", note), probePath: wrap("ffprobe", note) };
  return {
    flags: ["--config", settingsFile({ ffmpeg })],
    wasUsed: () => existsSync(trace),
    forget: () => rmSync(trace),
  };
}

const idsOf = (events: { id: string }[]) => events.map(({ id }) => id);

describe("a scan", () => {
  test("finds each visit once, with its true times, and takes a single stray frame for none", () => {
    expect([whole.code, whole.stderr]).toEqual([0, ""]);
    expect(whole.events.map((event) => [event.kind, event.camera, event.label, ...secondsOf(event)])).toEqual(
      [
        ["sighting", "DECK", "person", near(3.3, 0.6), near(7, 0.6)],
        ["sighting", "DECK", "person", near(20, 0.6), near(29, 0.6)],
      ],
    );
  });

  test("makes a visit that spans two files one event with one clip", async () => {
    const event = whole.events[1];
    expect(event?.recordings.map((recording) => recording.path)).toEqual([FIRST, SECOND]);
    await expectSoundClip(event);
  });

  test("starts a copied clip at the keyframe before its padding, and gives that true time", () => {
    expect(whole.events.map(({ clip }) => clip && secondsOf(clip)[0])).toEqual([0, 16]);
  });

  test("gives each event a still in which the box lies on the figure", async () => {
    const { still } = whole.events[0] ?? {};
    const [picture] = await deckwatchJson("detect", still?.path ?? "");
    expect(picture.detections[0].box[0]).toEqual(near((still?.boxes[0]?.[0] ?? 0) * picture.width, 15));
  });

  test("accounts for every recording, and sums up", async () => {
    expect(await deckwatchJson("recordings", "--state", whole.state)).toMatchObject([
      {
        path: path.join(trip, FIRST),
        camera: "DECK",
        start: new Date(EPOCH * 1000).toISOString(),
        problem: null,
      },
      { durationMs: 20_000, examinedMs: 20_000, status: "examined", timeSource: "name" },
    ]);
    expect(whole.stdout).toMatch(/2 examined\n.*0\.01 h.*\n.*2 sightings\nVideo in .*MB\nTo send .*B\n$/);
  });

  test("leaves the source as it was", () => {
    expect(fingerprintOf(trip)).toEqual(before);
  });

  test("lists events as a table, by filter, and as totals", async () => {
    const state = ["--state", whole.state];
    expect((await deckwatch("events", ...state)).stdout).toMatch(
      /14:40:20\.000Z +8\.5 s +DECK +sighting +person/,
    );
    expect(idsOf(await deckwatchJson("events", ...state, "--since", "2025-03-26T14:40:10Z"))).toEqual([
      whole.events[1]?.id,
    ]);
    expect(await deckwatchJson("events", ...state, "--summary")).toMatchObject([
      { label: "person", events: 2 },
    ]);
  });
});

describe("scanning again", () => {
  test("decodes and hashes nothing in an unchanged folder", async () => {
    const folder = folderWith({ [FIRST]: FIRST });
    const file = path.join(folder, FIRST);
    utimesSync(file, EPOCH, EPOCH);
    put(folder, "broken and unnamed.mp4", "junk");
    const spy = spyOnFfmpeg();
    const first = await scan(folder, { flags: spy.flags });
    // Other bytes under the same size and time: a scan that read them would notice.
    writeFileSync(file, Buffer.alloc(readFileSync(file).length));
    utimesSync(file, EPOCH, EPOCH);
    spy.forget();
    const second = await scan(folder, { state: first.state, flags: spy.flags });
    expect([second.code, second.events, second.recordings, spy.wasUsed()]).toEqual([
      1,
      first.events,
      first.recordings,
      false,
    ]);
  });

  test("examines neither a copy nor a renamed file twice", async () => {
    const folder = folderWith({ [FIRST]: FIRST });
    const first = await scan(folder);
    cpSync(path.join(folder, FIRST), path.join(folder, "z-backup", FIRST));
    renameSync(path.join(folder, FIRST), path.join(folder, `DECK-renamed-${EPOCH}.mp4`));
    const spy = spyOnFfmpeg();
    const second = await scan(folder, { state: first.state, flags: spy.flags });
    expect(second.recordings.map((one) => [path.relative(folder, one.path), one.status])).toEqual([
      [`DECK-renamed-${EPOCH}.mp4`, "examined"],
      [`z-backup/${FIRST}`, "duplicate"],
    ]);
    expect([second.code, second.events, spy.wasUsed()]).toEqual([0, first.events, false]);

    cpSync(path.join(folder, "z-backup", FIRST), path.join(folder, "Copy of it.mp4"));
    const third = await scan(folder, { state: first.state });
    expect([third.code, third.recording("Copy of it.mp4").status]).toEqual([0, "duplicate"]);
  });

  test.each([
    ["earlier", SECOND, FIRST],
    ["later", FIRST, SECOND],
  ])(
    "joins a late, %s file to its neighbour's event, though the neighbour has gone",
    async (_, early, late) => {
      const folder = folderWith({ [early]: early });
      const { state } = await scan(folder);
      rmSync(folder, { recursive: true });
      const after = await scan(folderWith({ [late]: late }), { state });
      expect(after.events.map((event) => [event.id, event.start, event.end])).toEqual(
        whole.events.map((event) => [event.id, event.start, event.end]),
      );
      await expectSoundClip(after.events[1]);
      expect(readdirSync(path.join(state, "spool/2025-03-26"))).toHaveLength(6);
    },
  );

  test("takes a file that has grown for the same recording, made longer", async () => {
    const folder = tempFolder();
    const file = path.join(folder, nameAt(0, "DECK", "ts"));
    await drawVideo(file, { seconds: 16, visits: [[3, 12]] });
    const bytes = readFileSync(file);
    writeFileSync(file, bytes.subarray(0, 188 * Math.floor(bytes.length / 188 / 2)));
    const { state, sightings } = await scan(folder);
    writeFileSync(file, bytes);
    const after = await scan(folder, { state });
    expect(after.recordings).toMatchObject([{ durationMs: 16_000, status: "examined" }]);
    expect(after.events).toMatchObject([{ id: sightings[0]?.id, revision: 2 }]);
    expect(after.events.map(secondsOf)).toEqual([[near(3), near(12)]]);
  });

  test("with other settings makes a new analysis on request, and keeps the earlier results", async () => {
    const state = tempFolder();
    cpSync(whole.state, state, { recursive: true });
    const flags = ["--config", settingsFile({ events: { quietSeconds: 20 } })];
    const unasked = await scan(trip, { state, flags });
    expect([idsOf(unasked.events), unasked.stdout]).toEqual([
      idsOf(whole.events),
      expect.stringContaining("--reanalyse"),
    ]);

    const asked = await scan(trip, { state, flags: [...flags, "--reanalyse"] });
    const [old, current] = idsOf(await deckwatchJson("analyses", "--state", state));
    expect(asked.events.map((event) => [event.analysis, ...secondsOf(event)])).toEqual([
      [current, near(3.3), near(29)],
    ]);
    expect(await deckwatchJson("events", "--state", state, "--analysis", old ?? "")).toMatchObject(
      whole.events.map(({ id }) => ({ id, replacedBy: current, revision: 2 })),
    );
    expect((await scan(trip, { state, flags: [...flags, "--reanalyse"] })).events).toEqual(asked.events);
  });
});

describe("bad input", () => {
  test("each broken file is recorded with its cause, and the rest are scanned", async () => {
    const folder = folderWith({ [FIRST]: FIRST, "holiday.mp4": SECOND });
    put(folder, nameAt(24), "");
    put(folder, nameAt(30), readFileSync(path.join(trip, SECOND)).subarray(0, 200_000));
    put(folder, nameAt(40), "This is a letter, not a video.\n".repeat(50));
    put(folder, nameAt(50), "");
    const { code, stderr, recordings, sightings, ofKind } = await scan(folder);
    expect(recordings.map(({ status, problem }) => [status, problem])).toEqual([
      ["examined", null],
      ["unreadable", "the file is empty"],
      ["unreadable", "the MP4 has no index; the recorder probably lost power"],
      ["unreadable", "it is not video in a known container"],
      ["unreadable", "the file is empty"],
      ["unnamed", expect.stringContaining("--regex")],
    ]);
    expect([code, sightings.length, stderr.trim().split("\n").length]).toEqual([1, 2, 5]);
    expect(ofKind("gap").map((gap) => [gap.label, ...secondsOf(gap)])).toEqual([["unread", 24, 51]]);
  });

  test("names with spaces, quotes, newlines, accents, a colon, a leading dash or no UTF-8 work", async () => {
    const folder = path.join(tempFolder(), "-a 'b' \"c\":\n%d $(x)");
    mkdirSync(folder);
    put(folder, nameAt(0, "-pont é:'1'\n\"2\""), readFileSync(path.join(trip, FIRST)));
    writeFileSync(
      Buffer.concat([Buffer.from(`${folder}/`), Buffer.from(nameAt(0, "arrière"), "latin1")]),
      readFileSync(path.join(trip, SECOND)),
    );
    const { code, sightings } = await scan(folder, { state: path.join(tempFolder(), "st'ate: %d é") });
    expect([code, sightings.map(({ camera }) => camera)]).toEqual([
      0,
      ["arrière", ...Array(2).fill("-pont é:'1'\n\"2\"")],
    ]);
    for (const event of sightings) await expectSoundClip(event);
  });

  test("neither a playlist nor a link leads to video outside the source", async () => {
    const folder = tempFolder();
    const outside = path.join(trip, FIRST);
    put(
      folder,
      nameAt(0),
      `#EXTM3U\n#EXT-X-TARGETDURATION:24\n#EXTINF:24,\nfile://${outside}\n#EXT-X-ENDLIST\n`,
    );
    put(folder, nameAt(30), `ffconcat version 1.0\nfile '${outside}'\n`);
    symlinkSync(outside, path.join(folder, nameAt(60)));
    symlinkSync(trip, path.join(folder, "linked"));
    const { recordings, sightings, stderr } = await scan(folder);
    expect([recordings.map(({ status }) => status), sightings]).toEqual([["unreadable", "unreadable"], []]);
    expect(stderr).toContain("linked: it is a link");
  });

  test("system clutter is passed over in silence, and video is known without an extension", async () => {
    const folder = folderWith({ [`DECK-bare-${EPOCH}`]: SECOND });
    for (const name of [
      `._${FIRST}`,
      `$RECYCLE.BIN/${FIRST}`,
      `.Trash-1000/${FIRST}`,
      `System Volume Information/${FIRST}`,
    ]) {
      put(folder, name, "clutter");
    }
    const { code, stderr, recordings } = await scan(folder);
    expect([code, stderr, recordings.map(({ status }) => status)]).toEqual([0, "", ["examined"]]);
  });

  test("settings that are refused for their model leave the events as they were", async () => {
    const state = tempFolder();
    cpSync(whole.state, state, { recursive: true });
    const settings = {
      voyage: { maxFixGapSeconds: 7 },
      privacy: { blur: true, model: "quick" },
      detector: { model: "missing.yaml" },
    };
    expect((await deckwatch("scan", trip, "--state", state, "--config", settingsFile(settings))).code).toBe(
      2,
    );
    expect(readFrom(state, (ledger) => eventIdsInState(ledger, "draft"))).toEqual([]);
  });

  const config = (text: string) => ["--config", put(tempFolder(), "settings.yaml", text)];
  test.each([
    [
      "a missing folder",
      () => ["/no/such/folder"],
      /\/no\/such\/folder cannot be scanned: it does not exist/,
    ],
    ["a file for a folder", () => [path.join(trip, FIRST)], /it is not a folder/],
    [
      "an unknown setting",
      () => [trip, ...config("vessel: a\nnaming:\n  timzone: UTC\n")],
      /line 3: unknown key "naming.timzone"/,
    ],
    [
      "a wrong setting",
      () => [trip, ...config("\nclips: { paddingSeconds: soon }")],
      /line 2: clips.paddingSeconds: expected number/,
    ],
    ["a wrong zone", () => [trip, "--timezone", "Mars/Olympus"], /--timezone: not a time zone/],
    ["a wrong regex", () => [trip, "--regex", "(?P<camera>"], /--regex: not a regular expression/],
    ["a regex without a time", () => [trip, "--regex", "(?P<camera>.*)"], /--regex: it needs a group/],
    [
      "missing ffmpeg",
      () => [trip, ...config("ffmpeg: { path: no-such-ffmpeg }")],
      /no-such-ffmpeg was not found/,
    ],
    ["a broken model", () => [trip, "--model", put(tempFolder(), "broken.onnx", "broken")], /broken\.onnx/],
    ["state inside the source", () => [trip, "--state", path.join(trip, "state")], /never written to/],
  ])("%s gives one clear line and exit 2", async (_, args, message) => {
    const { code, stdout, stderr } = await deckwatch("scan", "--state", tempFolder(), ...args());
    expect([code, stdout, stderr.trim().split("\n")]).toEqual([2, "", [expect.stringMatching(message)]]);
    expect(fingerprintOf(trip)).toEqual(before);
  });
});
