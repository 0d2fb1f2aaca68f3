import { execFileSync } from "node:child_process";
import { closeSync, openSync } from "node:fs";
import path from "node:path";
import { setImmediate } from "node:timers/promises";
import { describe, expect, onTestFinished, test } from "vitest";
import { loadSettings } from "../../agent/cli/wiring/settings.ts";
import { rememberSource } from "../../agent/ledger/recordings/sources.ts";
import { openFolder } from "../../agent/sources/source.ts";
import { settingsFile, tempFolder } from "../support/folders.ts";
import { at, openBoat, type Point, trackCsv } from "./boat.ts";

const steady = (count: number, lat: number, from = 0): Point[] =>
  Array.from({ length: count }, (_, second) => [from + second, lat, 5]);

test("a log that arrives later updates the events that were sent, and only those near it", async () => {
  const boat = await openBoat();
  await boat.addEvent(450);
  await boat.addEvent(1500);
  boat.write(
    "track.csv",
    trackCsv([
      [0, -17, 179.99],
      [600, -17, -179.99],
    ]),
  );
  await boat.scan();
  expect(boat.events()).toMatchObject([
    { revision: 2, position: { lat: -17, lon: -179.995 }, speedKnots: 6.9 },
    { revision: 1, position: null, speedKnots: null },
  ]);
});

test("no position is made up across a long silence", async () => {
  const boat = await openBoat();
  boat.write(
    "track.csv",
    trackCsv([
      [0, 1, 1],
      [7200, 2, 2],
    ]),
  );
  await boat.scan();
  expect([-121, -120, 60, 3600, 7150].map((seconds) => boat.at(seconds).position?.lat)).toEqual([
    undefined,
    1,
    1,
    undefined,
    2,
  ]);
});

test("an unchanged log is not read again, and a copy of it changes no event", async () => {
  const boat = await openBoat();
  await boat.addEvent(5);
  boat.write("track.csv", trackCsv(steady(10, 1)));
  expect([(await boat.scan()).loaded, (await boat.scan()).loaded]).toEqual([1, 0]);
  boat.write("copy.csv", trackCsv(steady(10, 1)));
  await boat.scan();
  expect(boat.events()).toMatchObject([{ revision: 2, position: { lat: 1 } }]);
});

test("a grown log adds, a corrected one replaces, and a reused file keeps the earlier period", async () => {
  const boat = await openBoat();
  const after = async (points: Point[]) => {
    boat.write("track.csv", trackCsv(points));
    await boat.scan();
    return [boat.rowsOf("fixes"), boat.at(5).position?.lat];
  };
  expect(await after(steady(10, 1))).toEqual([10, 1]);
  expect(await after(steady(30, 1))).toEqual([30, 1]);
  expect(await after(steady(40, 2))).toEqual([40, 2]);
  expect(await after(steady(20, 2))).toEqual([20, 2]);
  expect(await after(steady(10, 3, 9000))).toEqual([30, 2]);
  expect(await after(steady(10, 4, 9000))).toEqual([30, 2]);
});

test("a refused log is named on every scan, until the setting that it asks for is made", async () => {
  const boat = await openBoat();
  boat.write("track.csv", "time,lat,lon\n03/04/2025 12:00,1,1\n");
  const problems = [{ path: "track.csv", problem: expect.stringContaining("ambiguous") }];
  expect([await boat.scan(), await boat.scan()]).toMatchObject([{ problems }, { problems }]);
  await boat.restart({ ignore: ["TRACK."] });
  expect(await boat.scan()).toEqual({ loaded: 0, problems: [] });
  for (const [dateOrder, days] of [
    ["day-first", 8],
    ["month-first", -22],
  ] as const) {
    await boat.restart({ dateOrder });
    expect(await boat.scan()).toEqual({ loaded: 1, problems: [] });
    expect([boat.rowsOf("fixes"), boat.at(days * 86_400).position]).toEqual([1, { lat: 1, lon: 1 }]);
  }
});

test("a Thalos folder is a track", async () => {
  const boat = await openBoat();
  for (const minute of [0, 5])
    boat.write(`export_gps/boat_20250326_120${minute}00.txt`, `+47.0${minute}°,-3.4° `);
  await boat.scan();
  expect(boat.at(60).position).toEqual({ lat: 47.01, lon: -3.4 });
});

test("a read that hangs holds up no other source once it is given up", async () => {
  const boat = await openBoat();
  const share = await openFolder(tempFolder());
  // Opening a pipe blocks until someone writes to it.
  const pipe = path.join(share.root, "track.csv");
  execFileSync("mkfifo", [pipe]);
  const stop = new AbortController();
  const files = [{ path: Buffer.from("track.csv"), bytes: 1, modifiedMs: 1 }];
  const hung = boat
    .voyage()
    .takeIn(share, rememberSource(boat.ledger, share), files, { signal: stop.signal });
  onTestFinished(() => closeSync(openSync(pipe, "r+")));
  await setImmediate();
  stop.abort();
  await expect(hung).rejects.toThrow("aborted");
  boat.write("track.csv", trackCsv(steady(10, 1)));
  expect(await boat.scan()).toEqual({ loaded: 1, problems: [] });
});

describe("sensors", () => {
  const streams = [
    { time: "time", measurements: { pressure: "bar" } },
    { time: "time", statuses: { winch: "drum" } },
  ];
  const pressures = (rows: [number, unknown][]) =>
    `time,bar\n${rows.map(([second, bar]) => `${at(second)},${bar}\n`).join("")}`;
  const long = (bar: number) =>
    Array.from({ length: 25_000 }, (_, second): [number, unknown] => [second, bar]);

  test("a file with a bad last row changes nothing, at any moment", async () => {
    const boat = await openBoat({ streams });
    boat.write("winch.csv", pressures([[0, 7]]));
    await boat.scan();
    boat.write("winch.csv", pressures([...long(9), [25_000, "oops"]]));
    const seen = new Set();
    const { problems } = await boat.scan({ onProgress: () => seen.add(boat.at(1).readings.pressure) });
    expect(problems).toEqual([{ path: "winch.csv", problem: 'line 25002: "oops" is not a number' }]);
    expect([...seen, boat.at(1).readings.pressure, boat.rowsOf("readings")]).toEqual([7, 7, 1]);
  });

  test("an import that is cut short counts for nothing, and is made afresh", async () => {
    const boat = await openBoat({ streams });
    boat.write("winch.csv", pressures(long(9)));
    const stop = new AbortController();
    const onProgress = () => boat.rowsOf("readings") > 0 && stop.abort();
    await expect(boat.scan({ signal: stop.signal, onProgress })).rejects.toThrow("aborted");
    expect(boat.at(1).readings).toEqual({});
    await boat.scan();
    expect([boat.at(1).readings, boat.rowsOf("readings")]).toEqual([{ pressure: 9 }, 25_000]);
  });

  test("events carry their intervals and readings, and a measurement goes stale before a status", async () => {
    const intervals = [{ start: "from", end: "to", name: "name", kindColumn: "kind" }];
    const boat = await openBoat({ streams, intervals });
    await boat.addEvent(100);
    await boat.addEvent(7200);
    boat.write(
      "pressure.csv",
      pressures([
        [0, 10],
        [90, 120],
        [110, 10],
      ]),
    );
    boat.write("drum.csv", `time,drum\n${at(0)},on\n`);
    boat.write(
      "book.csv",
      `kind,name,from,to\nhaul,H1,${at(50)},${at(200)}\ntrip,T9,${at(-9000)},${at(9000)}\n`,
    );
    await boat.scan();
    const trip = { kind: "trip", name: "T9", start: at(-9000) };
    expect(boat.events().map(({ intervals, readings }) => ({ intervals, readings }))).toEqual([
      {
        intervals: [trip, { kind: "haul", name: "H1", start: at(50) }],
        readings: { pressure: 120, winch: true },
      },
      { intervals: [trip], readings: { winch: true } },
    ]);
  });

  test("a threshold finds one haul across a lull and two files, and none in a blip", async () => {
    const boat = await openBoat({ streams, thresholds: [{ kind: "haul", reading: "pressure", above: 50 }] });
    for (const seconds of [105, 3900, 4200]) await boat.addEvent(seconds);
    boat.write(
      "late.csv",
      pressures([
        [3620, 90],
        [4000, 5],
      ]),
    );
    await boat.scan();
    boat.write(
      "early.csv",
      pressures([
        [100, 90],
        [110, 5],
        [3300, 90],
        [3590, 5],
      ]),
    );
    await boat.scan();
    const haul = { kind: "haul", name: "haul 2025-03-26T12:55Z", start: at(3300) };
    expect(boat.events().map(({ intervals }) => intervals)).toEqual([[], [haul], []]);
    await boat.restart({ streams });
    await boat.scan();
    expect(boat.events().flatMap(({ intervals }) => intervals)).toEqual([]);
  });

  test.each([
    [
      { thresholds: [{ kind: "haul", reading: "presure", above: 5 }] },
      'no stream has a measurement or status named "presure"',
    ],
    [{ streams, thresholds: [{ kind: "haul", reading: "pressure" }] }, "give above or below"],
    [{ streams: [{ time: "t", lat: "y" }] }, "give both lat and lon"],
    [{ reportSchedule: "daily" }, "not a cron expression"],
  ])("settings that could never work are refused (%#)", (voyage, message) => {
    expect(() => loadSettings({ config: settingsFile({ voyage }) })).toThrow(message);
  });
});
