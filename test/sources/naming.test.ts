import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { Chapters } from "../../agent/sources/naming/chapters.ts";
import { Namer } from "../../agent/sources/naming/naming.ts";
import { namingSettings } from "../../agent/sources/settings.ts";

const AUCKLAND = { timezone: "Pacific/Auckland" };
const NO_HEADER = { createdMs: null, durationMs: 60_000 };

function name(path: string, settings = {}, file = {}) {
  const namer = new Namer(namingSettings.parse(settings));
  const naming = namer.name({ path: `drive/${path}`, modifiedMs: 0, header: NO_HEADER, ...file });
  return naming.state === "placed"
    ? { ...naming.placement, start: new Date(naming.placement.startMs).toISOString() }
    : naming;
}

const EXAMPLES = [
  ["importer", "CAMERA_FRONT-rand-1475973147.mp4", "CAMERA_FRONT", "2016-10-09T00:32:27.000Z"],
  ["importer", "CAMERA_FRONT-a-b-1475973147250.mp4", "CAMERA_FRONT", "2016-10-09T00:32:27.250Z"],
  ["thalos", "videos/cam1/14-02-2024/13/14-02-2024-13-20.avi", "cam1", "2024-02-14T13:20:00.000Z"],
  ["thalos", "videos/cam1/03-02-2024/13/03-02-2024-13-20.avi.done", "cam1", "2024-02-03T13:20:00.000Z"],
  ["tnc", "boat_cam1_20250326-124459_1080px12fps750kbps.mp4", "cam1", "2025-03-26T12:44:59.000Z"],
  ["tnc", "20231205T212500Z_cam1.avi", "cam1", "2023-12-05T21:25:00.000Z"],
  ["archipelago", "boat-c2-230712_153000_123.MP4", "boat-c2", "2023-07-12T15:30:00.000Z"],
  ["satlink", "cam3Hi20220301-060708-01.mp4", "cam3", "2022-03-01T06:07:08.000Z"],
  ["dahua", "2025-01-10/001/dav/08/08.00.00-08.59.59[M][0@0][0].dav", "001", "2025-01-09T19:00:00.000Z"],
  ["dahua", "2025-01-10/001/dav/23/23.30.00-00.29.59[R][0@0][0].dav", "001", "2025-01-10T10:30:00.000Z"],
  ["dahua", "Deck_ch3_main_20241001100001_20241001110001.mp4", "Deck_ch3", "2024-09-30T21:00:01.000Z"],
  ["hikvision", "192.0.2.64_01_20211026152332696.mp4", "192.0.2.64_01", "2021-10-26T02:23:32.696Z"],
  [
    "reolink",
    "bow/Mp4Record/2026-09-10/RecM02_DST20260910_000740_000804_6732828_983366.mp4",
    "bow",
    "2026-09-09T12:07:40.000Z",
  ],
  ["reolink", "Stern_00_20260910000740.mp4", "Stern", "2026-09-09T12:07:40.000Z"],
  ["frigate", "recordings/2025-01-10/08/winch/15.30.mp4", "winch", "2025-01-10T08:15:30.000Z"],
  ["strftime", "port/2025-01-10-08-15-30.mp4", "port", "2025-01-09T19:15:30.000Z"],
] as const;
const LOCAL_PRESETS = ["dahua", "hikvision", "reolink", "strftime"];

describe.each(EXAMPLES)("%s: %s", (preset, path, camera, start) => {
  test("is read by its preset and by auto, at any depth and in any case", () => {
    expect(name(path, { ...AUCKLAND, preset })).toMatchObject({ camera, start, timeSource: "name" });
    expect(name(`trip 4/copy/${path}`, AUCKLAND)).toMatchObject({
      camera: camera === "001" ? "copy_001" : camera,
      start,
      preset,
    });
    expect(name(path.toUpperCase(), AUCKLAND)).toMatchObject({ camera: camera.toUpperCase(), start });
  });

  test("needs a zone only if its time is local", () => {
    const waits = { state: "unnamed", problem: expect.stringContaining("--timezone") };
    expect(name(path)).toMatchObject(LOCAL_PRESETS.includes(preset) ? waits : { start });
  });
});

describe("a name without a time", () => {
  const header = { createdMs: Date.parse("2025-01-10T08:00:00Z"), durationMs: 60_000 };

  test("falls back to the container's, with the folder as camera, and is marked so", () => {
    const placed = { camera: "stern", start: "2025-01-10T08:00:00.000Z", timeSource: "container" };
    expect(name("stern/clip.mp4", {}, { header: null })).toEqual({ state: "needs-probe" });
    expect(name("stern/clip.mp4", {}, { header })).toMatchObject(placed);
    expect(name("stern/hiv00007.mp4", { preset: "hikvision" }, { header })).toMatchObject(placed);
  });

  test("is reported where a preset or a regex was asked for", () => {
    expect(name("clip.mp4", { preset: "tnc" }, { header })).toMatchObject({
      problem: expect.stringContaining("tnc preset"),
    });
  });

  test("takes the file's own time only when opted in", () => {
    const file = { modifiedMs: Date.parse("2025-01-10T08:01:00Z") };
    expect(name("clip.mp4", {}, file)).toMatchObject({ state: "unnamed" });
    expect(name("clip.mp4", { useFileTimes: true }, file)).toMatchObject({
      start: "2025-01-10T08:00:00.000Z",
      timeSource: "file-time",
    });
  });

  test("GoPro chapters that share a creation time follow one another, in local time", () => {
    const files = ["GX014620", "GX024620", "GX034620", "GX024621"].map((stem) => ({
      path: `card/${stem}.MP4`,
      modifiedMs: 0,
      header,
    }));
    const chapters = new Chapters(new Namer(namingSettings.parse(AUCKLAND)), files);
    const at = (time: string, doubt?: unknown) => ({
      placement: { startMs: Date.parse(`2025-01-09T${time}Z`), ...(doubt ? { doubt } : {}) },
    });
    expect(files.map((file) => chapters.name(file))).toMatchObject([
      at("19:00"),
      at("19:01"),
      at("19:02"),
      at("19:00", expect.stringContaining("chapter before it is missing")),
    ]);
  });
});

describe("summer time", () => {
  const [first, second] = ["2025-04-05T13:30:00.000Z", "2025-04-05T14:30:00.000Z"];

  test("the repeated hour is flagged, and told apart by when the file was written", () => {
    const doubt = expect.stringContaining("occurs twice");
    expect(name("a/2025-04-06-02-30-00.mp4", AUCKLAND)).toMatchObject({ start: first, doubt });
    const modifiedMs = Date.parse(second) + 300_000;
    expect(name("a/2025-04-06-02-30-00.mp4", AUCKLAND, { modifiedMs })).toMatchObject({
      start: second,
      doubt,
    });
  });

  test("Reolink's names settle it", () => {
    expect(name("RecM02_DST20250406_023000_023100_1_2.mp4", AUCKLAND)).toMatchObject({ start: first });
    expect(name("RecM02_20250406_023000_023100_1_2.mp4", AUCKLAND)).toMatchObject({ start: second });
  });

  test("the skipped hour is flagged", () => {
    expect(name("a/2025-09-28-02-30-00.mp4", AUCKLAND)).toMatchObject({
      doubt: expect.stringContaining("skipped"),
    });
  });
});

describe("a custom pattern", () => {
  test("may be video-importer's own, in Python's spelling", () => {
    const regex = String.raw`.*/(?P<camera>\w+?)\-.*\-(?P<epoch>\d+)\.mp4`;
    expect(name("arrière-x-1475973147.mp4", { regex })).toMatchObject({
      camera: "arrière",
      start: "2016-10-09T00:32:27.000Z",
    });
  });

  test("takes date parts and a position", () => {
    const regex = String.raw`^(?<day>\d+)\.(?<month>\d+)\.(?<year>\d+) (?<hour>\d+)h(?<minute>\d+) (?<lat>[-\d.]+),(?<lng>[-\d.]+)\.avi`;
    expect(name("bow/9.3.25 7h05 -17.5,179.9.avi", { regex, timezone: "UTC" })).toMatchObject({
      camera: "bow",
      start: "2025-03-09T07:05:00.000Z",
      position: { lat: -17.5, lon: 179.9 },
    });
  });
});

test.each([
  ["4L0123PAZ/2025-01-10/001/dav/08/08.00.00-08.59.59[M][0@0][0].dav", "4L0123PAZ_001"],
  ["bow/DCIM/100GOPRO/GX010001.MP4", "bow"],
  ["port/2025-01-10/2025-01-10-08-15-30.mp4", "port"],
  ["port/2025/01/10/08/2025-01-10-08-15-30.mp4", "port"],
])("a folder that every camera has does not make two cameras one: %s", (path, camera) => {
  expect(name(path, AUCKLAND, { header: { createdMs: 1e12, durationMs: 1 } })).toMatchObject({ camera });
});

test("an impossible date is refused, not rolled over", () => {
  expect(name("20230231T212500Z_cam1.avi")).toMatchObject({ problem: expect.stringContaining("impossible") });
});

test("a camera's alias and clock offset are applied", () => {
  const settings = { aliases: { CAM1: "stern" }, clockOffsetSeconds: { stern: -90.5 } };
  expect(name("20231205T212500Z_cam1.avi", settings)).toMatchObject({
    camera: "stern",
    start: "2023-12-05T21:23:29.500Z",
  });
});

describe("properties", () => {
  const RUNS = { seed: 20_260_101, numRuns: 1000 };

  test("any camera and second written into a name are read back", () => {
    const camera = fc.string({ unit: fc.constantFrom(..."abXY09_ é'\n"), minLength: 1 });
    const seconds = fc.integer({ min: 1_000_000_000, max: 4_000_000_000 });
    const property = fc.property(camera, seconds, (written, epoch) => {
      const start = new Date(epoch * 1000).toISOString();
      expect(name(`${written}-x-${epoch}.mp4`)).toMatchObject({ camera: written, start });
      expect(name(`${start.replace(/[-:]|\.000/g, "")}_${written}.avi`)).toMatchObject({
        camera: written,
        start,
      });
    });
    fc.assert(property, RUNS);
  });

  test("a mangled name gives a real time or a cause, never a crash", () => {
    const mangled = fc
      .tuple(
        fc.constantFrom(...EXAMPLES),
        fc.nat(70),
        fc.nat(3),
        fc.oneof(fc.string({ unit: "binary" }), fc.nat().map(String)),
      )
      .map(([[, path], at, cut, noise]) => path.slice(0, at) + noise + path.slice(at + cut));
    const property = fc.property(mangled, (path) => {
      const result = name(path, AUCKLAND);
      expect("start" in result ? result.start : result.state).toMatch(/^(19|20|21)\d\d-|^unnamed$/);
    });
    fc.assert(property, RUNS);
  });

  test("any text is accepted as a pattern or refused with a cause", () => {
    const pieces = fc.constantFrom(
      "(?P<epoch>\\d+)",
      "(?P<camera>",
      ")",
      "[",
      "]",
      "\\",
      "\\w",
      "\\-",
      "*",
      "{",
      "a",
      "(?i)",
    );
    const property = fc.property(fc.array(pieces, { maxLength: 8 }), (parts) => {
      const parsed = namingSettings.safeParse({ regex: parts.join("") });
      if (parsed.success) expect(name("a-1475973147.mp4", parsed.data)).toBeTypeOf("object");
      else expect(parsed.error.issues[0]?.message).toMatch(/^not a regular expression|^it needs a group/);
    });
    fc.assert(property, RUNS);
  });
});
