import { describe, expect, test } from "vitest";
import { doubtDates, doubtLengths, type Length } from "../../agent/events/doubts.ts";
import { namedLengthMs } from "../../agent/sources/naming/named-length.ts";

describe("dates", () => {
  const doubted = (times: string[], elsewhere: string[] = []) => {
    const startsOf = (texts: string[]) => texts.map((text) => Date.parse(text));
    const known = { nowMs: Date.parse("2025-06-01"), elsewhere: startsOf(elsewhere) };
    const doubts = doubtDates(startsOf(times), known);
    return times.filter((_, index) => doubts[index]);
  };
  const TRIP = ["2025-03-26", "2025-03-27"];

  test.each([
    [["1969-12-31T12:00:31Z"]],
    [["2000-01-01T00:00:31Z", "2000-01-09"]],
    [["2020-01-01T07:40:00Z", "2020-01-02", "2020-01-03"]],
    [["2025-01-01T00:00:31Z", "2025-01-02"]],
    [["2017-08-14"]],
    [["2036-02-07"]],
  ])("%s beside a trip in 2025 are in doubt, and the trip is not", (wrong) => {
    expect(doubted([...wrong, ...TRIP])).toEqual(wrong);
  });

  test("a drive that holds only a maker's first day is doubted by the other drives", () => {
    expect(doubted(["2020-01-01T00:00:31Z"], TRIP)).toHaveLength(1);
  });

  test.each([
    ["an old archive", ["2016-10-09", "2016-10-10"]],
    ["seasons a year or two apart", ["2019-07-01", "2021-07-01", "2023-07-01", ...TRIP]],
    ["a trip over the new year", ["2024-12-28", "2025-01-01T00:00:00Z", ...TRIP]],
    ["a trip that begins on its first day", ["2025-01-01T06:20:00Z", ...TRIP]],
    ["tomorrow, by a wrong time zone", ["2025-06-02"]],
  ])("%s raises no doubt", (_, times) => {
    expect(doubted(times, TRIP)).toEqual([]);
  });
});

describe("lengths", () => {
  const file = (start: number, seconds: number, facts = {}): Length => ({
    startMs: start * 1000,
    video: { durationMs: seconds * 1000, steadyRate: 10, ...facts },
  });
  const run = (seconds: number, facts = {}) => [0, 300, 600, 900].map((start) => file(start, seconds, facts));

  test.each([
    ["all end early by one share", run(120, { steadyRate: 25 }), /run fast/],
    ["all end late by one share", run(320), /run slow/],
    ["share an odd rate", run(420, { steadyRate: 7.143 }).slice(0, 2), /wrong/],
    ["are twice as long as their intervals", run(600), /wrong|run slow/],
  ])("of files that %s are all in doubt", (_, files, doubt) => {
    expect(doubtLengths(files)).toEqual(files.map(() => expect.stringMatching(doubt)));
  });

  test("one file is doubted if its odd rate would be a usual one, were it to reach the next", () => {
    expect(doubtLengths([file(0, 210, { steadyRate: 14.286 }), file(300, 300)])).toEqual([
      "its video lasts 210 s, but the next recording starts after 300 s, so its times may be wrong",
      null,
    ]);
  });

  test.each([
    ["follow each other", run(299)],
    ["overlap by a few seconds", run(310)],
    ["are recorded on a timer", run(30)],
    ["agree with their sound", run(150, { agreesWithSound: true })],
    ["have one real gap", [file(0, 300), file(300, 150), file(600, 300), file(900, 300)]],
    ["are triggered by motion", [file(0, 40), file(70, 35), file(95, 60), file(200, 45), file(290, 20)]],
    ["slow down at night", [file(0, 210, { steadyRate: undefined }), file(300, 300)]],
  ])("of files that %s raise no doubt", (_, files) => {
    expect(doubtLengths(files)).toEqual(files.map(() => null));
  });

  test.each([
    ["23.55.00-00.05.00[M][0@0][0].dav", 600, false],
    ["Deck_ch3_main_20241001100001_20241001110001.mp4", 1800, true],
    ["Deck_ch3_main_20250330015500_20250330030500.mp4", 600, false],
    ["RecM02_DST20260910_000740_000804_6732828_983366.mp4", 27, false],
    ["RecM02_DST20260910_000740_000804_6732828_983366.mp4", 48, true],
    ["RecM02_DST20260910_000740_000000_6732828_983366.mp4", 48, false],
    ["cam1_20250326_124459_130000.mp4", 48, false],
  ])("%s, lasting %s s, is at odds with its name: %s", (name, seconds, isDoubted) => {
    const [doubt] = doubtLengths([{ ...file(0, seconds), namedMs: namedLengthMs(name) }]);
    expect(doubt).toEqual(isDoubted ? expect.stringContaining("its name says") : null);
  });
});
