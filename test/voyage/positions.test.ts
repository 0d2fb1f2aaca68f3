import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { LogError } from "../../agent/voyage/logs/faults.ts";
import { parsePosition } from "../../agent/voyage/logs/numbers.ts";
import { motionAt, wrapLongitude } from "../../agent/voyage/track.ts";
import { at, NOON, read, sentence } from "./boat.ts";

const SEEDED = { seed: 180, numRuns: 150 };
const rmc = (time: string, place = "4744.4000,N,00324.6000,W", date = "260325", speed = "7.5") =>
  sentence(`GPRMC,${time},A,${place},${speed},90.0,${date},,`);
const gga = (time: string, quality = 1) =>
  sentence(`GNGGA,${time},4744.4000,N,00324.6000,W,${quality},09,0.9,4,M,,M,,`);
const fix = (seconds: number, speedKnots: number | null = 7.5, lat = 47.74, lon = -3.41) => ({
  timeMs: NOON + seconds * 1000,
  lat: expect.closeTo(lat, 5),
  lon: expect.closeTo(lon, 5),
  speedKnots,
});
const gpx = (body: string) => `<?xml version="1.0"?>\n<gpx version="1.1">${body}</gpx>`;
const trkpt = (seconds: number, more = "") =>
  `<trkpt lat="47.74" lon="-3.41"><time>${at(seconds)}</time>${more}</trkpt>`;

describe("NMEA", () => {
  test("RMC and GGA of one instant are one fix, whatever a logger puts before them", async () => {
    const log = `${gga("120000")}1742990400 ${rmc("120000")}${sentence("SDDBT,1,f,2,M,3,F")}${rmc("120001.250", undefined, undefined, "")}`;
    expect((await read(log))?.observations).toEqual([fix(0), fix(1.25, null)]);
  });

  test("bad checksums, cut lines, void fixes and 0,0 are skipped and counted", async () => {
    const damaged = [rmc("120001").replace("4744", "4745"), `${rmc("120002").slice(0, 30)}\n`];
    const empty = [
      sentence("GPRMC,120003,V,,,,,,,260325,,"),
      gga("120004", 0),
      rmc("120005", "0000.0,N,00000.0,E"),
    ];
    expect(await read([rmc("120000"), ...damaged, ...empty].join(""))).toEqual({
      format: "nmea",
      observations: [fix(0)],
      skipped: { "bad checksum": 2, "no fix": 2, "0,0 fix": 1 },
    });
  });

  test("GGA takes its date from RMC, ZDA or the file's name, across midnight", async () => {
    const expected = [fix(43_199, null), fix(43_201, null)];
    const night = gga("235959") + gga("000001");
    expect((await read(night + rmc("000002", undefined, "270325")))?.observations.slice(0, 2)).toEqual(
      expected,
    );
    expect((await read(sentence("GPZDA,235958,26,03,2025,00,00") + night))?.observations).toEqual(expected);
    expect((await read(night, {}, "gps-2025-03-26.log"))?.observations).toEqual(expected);
    await expect(read(night)).rejects.toThrow("GGA sentences have no date");
  });

  test("the zeros that a power cut leaves in a log lose no fix", async () => {
    const log = rmc("120000") + "\0".repeat(2 << 20) + rmc("120001");
    expect((await read(log))?.observations).toEqual([fix(0), fix(1)]);
  });

  test("a log in which nothing is sound is refused, and so is an endless line", async () => {
    await expect(read(rmc("120000").replace("4744", "4745"))).rejects.toThrow(
      "line 1: the checksum is wrong",
    );
    await expect(read(rmc("120000").trim() + "x".repeat(2 << 20))).rejects.toThrow(
      "one line, longer than 1 MiB",
    );
  });

  test("an endless last line costs no fix before it", async () => {
    expect((await read(rmc("120000") + "x".repeat(2 << 20)))?.observations).toEqual([fix(0)]);
  });
});

describe("GPX", () => {
  test("track points are fixes, and waypoints are not", async () => {
    const waypoint = `<wpt lat="1" lon="1"><time>${at(5)}</time></wpt>`;
    const points = trkpt(0, "<extensions><x:speed>5</x:speed></extensions>") + trkpt(10);
    const found = await read(gpx(`${waypoint}<trk><trkseg>${points}</trkseg></trk>`));
    expect(found?.observations).toEqual([fix(0, expect.closeTo(9.72)), fix(10, null)]);
  });

  test("a long track on one line, cut short by a power cut, gives what it holds", async () => {
    const points = Array.from({ length: 16_000 }, (_, second) => trkpt(second)).join("");
    expect((await read(`<gpx><trk><trkseg>${points}<trkpt la`))?.observations).toHaveLength(16_000);
  });

  test("broken XML is named with its line", async () => {
    await expect(read(gpx("\n<trk></trkseg>"))).rejects.toThrow("line 3: it is not valid XML");
  });
});

test("a Thalos file's time is in its name", async () => {
  const name = "export_gps/boat_20230601_145918.txt";
  const expected = {
    timeMs: Date.UTC(2023, 5, 1, 14, 59, 18),
    lat: 47.7411535,
    lon: -3.4073535,
    speedKnots: null,
  };
  for (const encoding of ["utf8", "latin1"] as const)
    expect(
      (await read(Buffer.from("+47.7411535°,-3.4073535° \n", encoding), {}, name))?.observations,
    ).toEqual([expected]);
  await expect(read("+47.74", {}, name)).rejects.toThrow("does not hold a position");
});

test.each([
  [
    "README.txt",
    `The logger writes lines like this:\n${rmc("120000")}Copy them here.\nKeep the drive dry.\n`,
  ],
  ["truth.json", '{ "time": 1, "lat": 2, "lon": 3 }'],
  ["crew.csv", "name,role,date\nA,mate,2025-03-26 12:00\n"],
  ["ports.csv", "port,lat,lon\nLorient,47.74,-3.36\n"],
  ["notes_20230601_145918.txt", "Changed the filter."],
  ["empty.csv", ""],
])("%s is passed over", async (name, content) => {
  expect(await read(content, {}, name)).toBeUndefined();
});

describe("properties", () => {
  // In ten-thousandths of a minute, which every spelling below can hold.
  const angle = (most: number) => fc.integer({ min: -most * 600_000, max: most * 600_000 }).filter(Boolean);
  const partsOf = (units: number, letters: string) => ({
    degrees: Math.floor(Math.abs(units) / 600_000),
    minutes: (Math.abs(units) % 600_000) / 10_000,
    letter: letters[units < 0 ? 1 : 0],
    decimal: units / 600_000,
  });
  type Parts = ReturnType<typeof partsOf>;
  const packed = ({ degrees, minutes }: Parts, width: number) =>
    String(degrees).padStart(width, "0") + minutes.toFixed(4).padStart(7, "0");
  const SPELLINGS: ((parts: Parts, width: number) => string)[] = [
    ({ decimal }) => decimal.toFixed(8),
    ({ decimal }) => `${decimal.toFixed(8).replace(".", ",").replace("-", "−")}°`,
    ({ decimal }) => decimal.toExponential(12),
    ({ degrees, minutes, letter }) => `${degrees}° ${minutes}' ${letter}`,
    ({ degrees, minutes, letter }) => `${letter}${degrees} ${minutes}`,
    ({ degrees, minutes, decimal }) => `${decimal < 0 ? "-" : ""}${degrees}º${minutes}′`,
    ({ degrees, minutes, letter }) =>
      `${degrees}°${Math.floor(minutes)}'${((minutes % 1) * 60).toFixed(4)}"${letter}`,
    (parts, width) => packed(parts, width) + parts.letter,
  ];

  test("every spelling of a position reads as that position", () => {
    fc.assert(
      fc.property(angle(90), angle(180), fc.constantFrom(...SPELLINGS), (lat, lon, spell) => {
        const [north, east] = [partsOf(lat, "NS"), partsOf(lon, "EW")];
        expect(parsePosition(spell(north, 2), spell(east, 3))).toEqual({
          lat: expect.closeTo(north.decimal, 6),
          lon: expect.closeTo(east.decimal, 6),
        });
      }),
      { ...SEEDED, numRuns: 2000 },
    );
  });

  test.each(["91", "47°61'N", "47.5°30'", "47 E", "-47 N", "north", "4.7.4"])("%s is no latitude", (text) => {
    expect(() => parsePosition(text, "0")).toThrow(`"${text}" is not a latitude`);
  });

  test("any RMC sentence reads as its time and place", async () => {
    const second = fc.integer({ min: 946_684_800, max: 3_400_000_000 });
    await fc.assert(
      fc.asyncProperty(angle(90), angle(180), second, async (lat, lon, epoch) => {
        const [north, east] = [partsOf(lat, "NS"), partsOf(lon, "EW")];
        const [, yy, mm, dd, ...clock] = new Date(epoch * 1000).toISOString().match(/\d\d/g) ?? [];
        const place = [packed(north, 2), north.letter, packed(east, 3), east.letter].join();
        const found = await read(rmc(clock.slice(0, 3).join(""), place, `${dd}${mm}${yy}`));
        expect(found?.observations).toEqual([fix(epoch - NOON / 1000, 7.5, north.decimal, east.decimal)]);
      }),
      SEEDED,
    );
  });

  test("a damaged log gives only possible fixes or a message, and never a crash", async () => {
    const logs = [
      rmc("120000") + gga("120001"),
      gpx(trkpt(0) + trkpt(1)),
      `time,lat,lon\n${at(0)},"47.7",-3.4\n`,
    ];
    const damage = fc.tuple(
      fc.nat(200),
      fc.nat(4),
      fc.string({ unit: fc.constantFrom(...`09,.-"<>&*$\n\0é`) }),
    );
    await fc.assert(
      fc.asyncProperty(fc.constantFrom(...logs), damage, async (log, [where, cut, inserted]) => {
        const offset = where % log.length;
        const found = await read(log.slice(0, offset) + inserted + log.slice(offset + cut)).catch((error) => {
          expect(error).toBeInstanceOf(LogError);
        });
        for (const { timeMs, lat, lon } of found?.observations ?? [])
          expect([Number.isSafeInteger(timeMs), Math.abs(lat) <= 90, Math.abs(lon) <= 180]).not.toContain(
            false,
          );
      }),
      { ...SEEDED, numRuns: 600 },
    );
  });

  test("a position between two fixes lies on the short way between them", () => {
    const steps = fc.integer({ min: -1000, max: 1000 });
    fc.assert(
      fc.property(steps, steps, fc.integer({ min: 0, max: 599 }), (from, step, second) => {
        const fixAt = (timeMs: number, lon: number) => ({
          timeMs,
          lat: -17,
          lon: wrapLongitude(lon),
          speedKnots: null,
        });
        const [start, change] = [180 + from / 10_000, step / 10_000];
        const motion = motionAt(second * 1000, fixAt(0, start), fixAt(600_000, start + change), 600_000);
        const lon = motion?.position.lon ?? Number.NaN;
        expect(Math.abs(lon)).toBeLessThanOrEqual(180);
        expect(wrapLongitude(lon - start - (change * second) / 600)).toBeCloseTo(0, 5);
        expect(Math.abs((motion?.speedKnots ?? Number.NaN) - Math.abs(change) * 344.5)).toBeLessThan(0.1);
      }),
      SEEDED,
    );
  });
});
