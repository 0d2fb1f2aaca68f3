import fc from "fast-check";
import { DateTime } from "luxon";
import { describe, expect, test } from "vitest";
import { Namer } from "../../agent/sources/naming/naming.ts";
import { namingSettings } from "../../agent/sources/settings.ts";

const NO_HEADER = { createdMs: null, durationMs: 60_000 };
const DATED = { header: { createdMs: Date.parse("2025-06-01T00:00:00Z"), durationMs: 60_000 } };

function read(path: string, settings: object = { timezone: "UTC" }, file = {}, cameras: string[] = []) {
  const namer = new Namer(namingSettings.parse(settings), cameras);
  const naming = namer.name({ path: `drive/${path}.mp4`, modifiedMs: 0, header: NO_HEADER, ...file });
  if (naming.state !== "placed") return naming.problem;
  const { camera, startMs, doubt } = naming.placement;
  const start = new Date(startMs).toISOString().replace(/(\.000)?Z/, "");
  return `${camera} ${start}${doubt ? `: ${doubt}` : ""}`;
}

test.each([
  ["cam1_20250326-124459", "cam1"],
  ["Deck 2025-03-26 12-44-59", "Deck"],
  ["20250326_124459_port", "port"],
  ["stern-2025-03-26T12-44-59Z", "stern"],
  ["aft deck_2025.03.26_12.44.59", "aft deck"],
  ["cam_1_2_2025_03_26_12_44_59", "cam_1_2"],
  ["ch01-20250326124459", "ch01"],
  ["deck20250326_124459", "deck"],
  ["cam1_2025-03-26 12:44:59", "cam1"],
  ["cam1_2025-3-26 12h44m59s", "cam1"],
  ["20250326_cam1_124459", "cam1"],
  ["124459_20250326_0001_cam1", "cam1"],
  ["192.0.2.64_2025-03-26_12-44-59", "192.0.2.64"],
  ["boat_20250326_124459_winch", "boat_winch"],
  ["2025-03-26_12-44-59_Camera 2", "Camera 2"],
  // Other orders, and names of months.
  ["cam1_26-03-2025_12-44-59", "cam1"],
  ["cam1_03-26-2025_12-44-59", "cam1"],
  ["cam1_26032025_124459", "cam1"],
  ["cam_01_26032025124459", "cam_01"],
  ["cam1_03-26-25_12-44-59", "cam1"],
  ["cam1_26Mar2025_124459", "cam1"],
  ["cam1_2025-MAR-26_12-44-59", "cam1"],
  ["Deck Wed, March 26th, 2025 at 12.44.59 PM", "Deck"],
  ["pont 26 mars 2025 à 12h44m59", "pont"],
  ["popa 26 de marzo de 2025 12.44.59", "popa"],
  ["甲板_2025年3月26日12时44分59秒", "甲板"],
  ["２０２５年０３月２６日 午後0時44分59秒 船尾", "船尾"],
  ["선미 2025년 3월 26일 오후 12시 44분 59초", "선미"],
  // The date in folders.
  ["cam1/2025-03-26/12-44-59", "cam1"],
  ["2025-03-26/cam1/124459", "cam1"],
  ["20250326/cam1_124459", "cam1"],
  ["cam1/2025/03/26/124459", "cam1"],
  ["cam1/2025-03/26/12/12.44.59", "cam1"],
  ["cam1/2025/03/26/12/44/59", "cam1"],
  ["cam1/20250326/12/44-59", "cam1"],
  ["20250326/12/cam1/44.59", "cam1"],
  ["cam1_26.03.2025/124459", "cam1"],
  ["cam1/2025年03月26日/12時44分59秒", "cam1"],
  ["trip 2025-03-01/cam1/2025-03-26/12.44.59-12.54.59[M][0@0][0]", "cam1"],
  ["cam1/2025-03-26/250326_124459", "cam1"],
  ["cam1/2025/03/26/12/20250326124459", "cam1"],
  ["cam1/2025/March/26/12-44-59", "cam1"],
  ["2025/03/26/cam1/12/44-59", "cam1"],
  ["cam1/2025-03/26_124459", "cam1"],
  // Ends, counters and random parts.
  ["cam1_20250326124459_20250326125459", "cam1"],
  ["cam1_2025-03-26_12-44-59_to_2025-03-26_12-54-59", "cam1"],
  ["cam1_20250326_124459-125459", "cam1"],
  ["cam1_2025-03-26_12-44-59-12-54-59", "cam1"],
  ["cam1_2025-03-26_12-44-59-125459", "cam1"],
  ["cam1_20250326_12h44m59s_12h54m59s", "cam1"],
  ["0042_cam1_20250326_124459", "cam1"],
  ["cam1_0042_20250326_124459_part2", "cam1"],
  ["cam1_20250326-124459-0001", "cam1"],
  ["cam1_20250326T124459-01", "cam1"],
  ["cam1_20250326_124459 (2)", "cam1"],
  ["cam1_20250326_124459_a3f9c2e1", "cam1"],
  ["cam1_20250326_124459_xK9mQ2_1080p_300s", "cam1"],
  ["cam1_20250326_124459_0f8fad5b-d9cb-469f-a165-70867728950e", "cam1"],
  ["cam1_20250326_124459_motion", "cam1"],
  ["cam1_20250326_124459_qwerty", "cam1"],
  ["20250326T124459Z_20250326T125459Z_cam1", "cam1"],
  ["cam1_2025-03-26_12-44-59_2025-03-26_12-54", "cam1"],
  // Phones and dash cameras.
  ["mate/DCIM/Camera/VID_20250326_124459", "mate"],
  ["mate/VID20250326124459", "mate"],
  ["mate/WhatsApp Video 2025-03-26 at 12.44.59", "mate"],
  ["mate/Screen Recording 2025-03-26 at 12.44.59\u202fPM", "mate"],
  ["2025_0326_124459_0012F", "F"],
  ["20250326_124459_ER", "R"],
  ["NO20250326-124459-000123F", "F"],
  ["2025-03-26_12-44-59-left_repeater", "left_repeater"],
  ["20250326_124459", "drive"],
  ["cam1_1742993099", "cam1"],
])("%s", (path, camera) => {
  expect(read(path)).toBe(`${camera} 2025-03-26T12:44:59`);
});

test.each([
  ["a_2025-03-26_12-44", "12:44:00"],
  ["a_2025-3-26_9-44-5", "09:44:05"],
  ["a_202503261244", "12:44:00"],
  ["a_20250326_0800-0900", "08:00:00"],
  ["a/2025-03-26/1244", "12:44:00"],
  ["a/20250326/12/44", "12:44:00"],
  ["a_20250326_000317", "00:03:17"],
  ["a_2025-03-26 12.04.59 AM", "00:04:59"],
  ["a_2025-03-26_1-44-59_pm_0001", "13:44:59"],
  ["a_2025-03-26 1.44pm", "13:44:00"],
  ["a_20250326_124459.25", "12:44:59.250"],
  ["a_2025-03-26_12-44-59-250", "12:44:59.250"],
  ["a_20250326124459250", "12:44:59.250"],
  ["a-20250326-124459250", "12:44:59.250"],
  ["a/2025-03-26/101125-102125", "10:11:25"],
])("%s is at %s", (path, time) => {
  expect(read(path)).toBe(`a 2025-03-26T${time}`);
});

describe("zones", () => {
  test.each([
    ["a_20250326T124459Z", "12:44:59"],
    ["a_2025-03-26T12:44:59.250Z", "12:44:59.250"],
    ["a_2025-03-26_12-44-59_UTC", "12:44:59"],
    ["a_20250326T124459+0200", "10:44:59"],
    ["a_2025-03-26T12-44-59+05-30", "07:14:59"],
    ["a_2025-03-26T12:44:59-05:00", "17:44:59"],
    ["a_20250326T124459-0330", "16:14:59"],
    ["a 3-26-2025, 12.44.59 GMT+1 - 3-26-2025, 12.54.59 GMT+1", "11:44:59"],
    ["a 2025-03-26 12.44.59 PDT", "19:44:59"],
    ["a/PXL_20250326_124459250", "12:44:59.250"],
  ])("%s needs none, and beats the one that is set", (path, time) => {
    for (const settings of [{}, { timezone: "Asia/Taipei" }])
      expect(read(path, settings)).toBe(`a 2025-03-26T${time}`);
  });

  test("any other name is local", () => {
    expect(read("a_20250326_124459", { timezone: "Asia/Taipei" })).toBe("a 2025-03-26T04:44:59");
    expect(read("a_20250326_124459_CST", { timezone: "Asia/Taipei" })).toBe("a 2025-03-26T04:44:59");
    expect(read("a_20250326_124459", {})).toContain("--timezone");
  });

  test("an offset that could be a counter is in doubt, unless the zone bears it out", () => {
    const path = "a_20250326-124459-0500";
    expect(read(path, { timezone: "America/Lima" })).toBe("a 2025-03-26T17:44:59");
    expect(read(path)).toMatch(/^a 2025-03-26T17:44:59: "-0500" .* offset/);
  });
});

describe("what could be read in two ways", () => {
  test.each([
    ["a_01-02-2025_12-44-59", "day-first", "2025-02-01"],
    ["a_01022025_124459", "month-first", "2025-01-02"],
    ["a/01.02.2025/124459", "day-first", "2025-02-01"],
    ["a_250326_124459", "year-first", "2025-03-26"],
    ["a_26-Mar-25_124459", "day-first", "2025-03-26"],
  ])("is not guessed: %s", (path, dateOrder, day) => {
    expect(read(path)).toMatch(new RegExp(`ambiguous.*${day} \\(${dateOrder}\\).*naming.dateOrder`));
    expect(read(path, { timezone: "UTC", dateOrder })).toBe(`a ${day}T12:44:59`);
  });

  test("is settled by a folder, or by both readings being one", () => {
    expect(read("a/2025-02-01/01-02-2025_12-44-59")).toBe("a 2025-02-01T12:44:59");
    expect(read("a_03-03-2025_12-44-59")).toBe("a 2025-03-03T12:44:59");
  });

  test.each([
    ["a_20250326_0001", "may be a counter"],
    ["a/2025-03-26/0002", "may be a counter"],
    ["a/2025-03-26/clip_000003", "may be a counter"],
    ["2025-03-26_12-44-59/front", "front 2025-03-26T12:44:59: its start is that of its folder"],
    ["a_20250231_124459", "impossible"],
    ...["a_2025-03-26", "VID-20250326-WA0001", "2025-03-26/IMG_1234", "a_20250326_1440p", "a_124459"]
      .concat("2025-03-26_12-44-59/0001", "a_20250326_254459", "000123_000456")
      .map((path) => [path, "neither its name nor"]),
  ])("%s says so", (path, words) => {
    expect(read(path)).toContain(words);
  });
});

describe("beside the container's time", () => {
  test("a name comes first, and the container serves where the name cannot", () => {
    expect(read("a_20250326_124459", undefined, DATED)).toBe("a 2025-03-26T12:44:59");
    expect(read("a_20250326_124459", {}, DATED)).toBe("a 2025-06-01T00:00:00");
    expect(read("a_01-02-2025_124459", undefined, DATED)).toBe("a 2025-06-01T00:00:00");
  });

  test("what an earlier release placed by it stays, unless the preset is asked for", () => {
    const file = { ...DATED, placement: { camera: "bow", startMs: 0, timeSource: "container" } };
    expect(read("bow/a_20250326_124459", undefined, file)).toBe("bow 2025-06-01T00:00:00");
    expect(read("bow/a_20250326_124459", { timezone: "UTC", preset: "plain" }, file)).toMatch(/^a 2025-03/);
  });

  test("a folder that the settings take for the camera remains so", () => {
    expect(read("bow/a_20250326T124459Z", {}, {}, ["bow"])).toMatch(/^bow /);
    expect(read("bow/a_20250326T124459Z", { aliases: { bow: "fore" } })).toMatch(/^fore /);
    expect(read("bow/a_20250326T124459Z", {}, {}, ["a", "bow"])).toMatch(/^a /);
  });
});

test("every file of a camera gets that camera and its own time, whatever the hour and the counter", () => {
  const shapes = fc.constantFrom(
    "'cam1_'yyyyMMdd-HHmmss'_#'",
    "'#_cam1 'yyyy-MM-dd hh.mm.ss a",
    "'cam1_'yyyy-MM-dd-HH-mm-ss'-END'",
    "'cam1/'yyyy/MM/dd/HH/HH-mm-ss",
    "'cam1/'yyyyMMdd/HH/mm.ss",
    "'cam1/'yyyyMMdd/HHmmss'-END'",
    "yyyy-MM-dd'/cam1/'HH-mm-ss'_END'",
    "d MMMM yyyy H.mm.ss' cam1'",
    "'cam1_'yyyy_MM_dd_HH_mm_ss'_#'",
  );
  const seconds = fc.integer({ min: 1_600_000_000, max: 1_900_000_000 });
  const property = fc.property(shapes, seconds, fc.nat(9999), (shape, epoch, counter) => {
    const start = DateTime.fromSeconds(epoch, { zone: "utc", locale: "en" });
    const end = start.plus({ minutes: 10 }).toFormat(/HHmmss/.test(shape) ? "HHmmss" : "HH-mm-ss");
    const path = start.toFormat(shape).replace("END", end).replace("#", String(counter).padStart(4, "0"));
    expect(read(path), path).toBe(`cam1 ${start.toFormat("yyyy-MM-dd'T'HH:mm:ss")}`);
  });
  fc.assert(property, { seed: 1, numRuns: 1000 });
});
