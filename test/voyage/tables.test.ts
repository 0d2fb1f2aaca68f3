import iconv from "iconv-lite";
import { describe, expect, test } from "vitest";
import { TimeReader } from "../../agent/voyage/logs/times.ts";
import { at, NOON, read } from "./boat.ts";

const WINCH = {
  streams: [
    {
      time: "Time",
      measurements: { pressure: "Pressure" },
      statuses: { winch: "Winch" },
      comments: { note: "Note" },
    },
  ],
};
const CLEAN = `Time,Pressure,Winch,Note\n${at(0)},1250.5,on,Café\n${at(60)},-3,off,\n`;
const valuesOf = async (content: string | Buffer, settings: object = WINCH) =>
  (await read(content, settings))?.observations.map(({ timeMs, value }) => [(timeMs - NOON) / 1000, value]);

test.each<[string, string | Buffer]>([
  ["a clean file", CLEAN],
  ["a byte-order mark", `\ufeff${CLEAN}`],
  ["UTF-16 with tabs", iconv.encode(CLEAN.replaceAll(",", "\t"), "utf16le", { addBOM: true })],
  ["UTF-16 big-endian", iconv.encode(CLEAN, "utf16be")],
  ["Windows-1252 and CRLF", iconv.encode(CLEAN.replaceAll("\n", "\r\n"), "windows1252")],
  ["old Mac line ends", CLEAN.replaceAll("\n", "\r")],
  ["semicolons and decimal commas", `sep=;\n${CLEAN.replaceAll(",", ";").replace("1250.5", "1.250,5")}`],
  [
    "a title, empty rows and totals",
    `"Winch log, 3" drum\n\n${CLEAN.replace("é\n", "é\n\n,,,\n")}Total,1247.5,,\n`,
  ],
  [
    "other case and units",
    CLEAN.replace("Time,Pressure,Winch", " TIME ,pressure (bar),WINCH").replace("on", "TRUE"),
  ],
  ["a row of units", CLEAN.replace("Note\n", "Note\nUTC,bar,,\n")],
  ["quotes and thousands", CLEAN.replace("1250.5", ' "1,250.5 bar"').replace("-3", "−3")],
  ["a header repeated after a restart", CLEAN.replace("é\n", "é\nTime,Pressure,Winch,Note\n")],
])("a sensor file with %s gives the same readings", async (_, content) => {
  expect(await valuesOf(content)).toEqual([
    [0, 1250.5],
    [0, true],
    [0, "Café"],
    [60, -3],
    [60, false],
  ]);
});

test("a long file keeps its late Windows-1252 letters, comments of several lines, and line numbers", async () => {
  const rows = Array.from({ length: 9000 }, (_, second) => `${at(second)},1,on,"net\nout"\r\n`).join("");
  const file = (last: string) =>
    iconv.encode(`Time,Pressure,Winch,Note\n${rows}${at(9000)},${last},on,Café\n`, "windows1252");
  const values = await valuesOf(file("1"));
  expect(values?.filter(([, value]) => value === "net\nout")).toHaveLength(9000);
  expect(values?.at(-1)).toEqual([9000, "Café"]);
  await expect(valuesOf(file("high"))).rejects.toThrow('line 18002: "high" is not a number');
});

test.each([
  [CLEAN.replace("-3", "about 3"), 'line 3: "about 3" is not a number'],
  [CLEAN.replace("off", "maybe"), 'line 3: "maybe" is not a status'],
  [CLEAN.replace("1250.5", "1250,5"), "has more cells than the header"],
  [CLEAN.replace("1250.5", "5 bar").replace("-3", "70 psi"), '"70 psi" is not in bar'],
  [CLEAN.replace("Winch", "Drum"), 'line 1: it has no column "Winch"'],
  [CLEAN.replace("Café", '"Café'), "is never closed"],
  [CLEAN.replace(at(60), "2025-02-30 12:00"), 'line 3: "2025-02-30 12:00" is not a date and time'],
  [`Time;Pressure;Winch;Note\n${at(0)};1.250;on;\n`, '"1.250" may have a decimal or a thousands mark'],
])("a sensor file that could be misread is refused (%#)", async (content, message) => {
  await expect(valuesOf(content)).rejects.toThrow(message);
});

test("comments in another code page are read once it is set", async () => {
  const content = iconv.encode(CLEAN.replace("Café", "起網"), "big5");
  expect(await valuesOf(content, { ...WINCH, codePage: "big5" })).toContainEqual([0, "起網"]);
});

test("one stray byte in UTF-8 spoils no other letter", async () => {
  const content = Buffer.concat([
    Buffer.from(CLEAN.replace("Café", "Marée gênée")),
    Buffer.from("# \xe9\n", "latin1"),
  ]);
  expect(await valuesOf(content)).toContainEqual([0, "Marée gênée"]);
});

describe("times", () => {
  test.each([
    "2025-03-26T13:04:05Z",
    "2025-03-26 13:04:05.000",
    "2025-03-26T18:34:05+05:30",
    "2025-03-26 08:04:05 -0500",
    "2025/3/26 13:04:05 UTC",
    "20250326T130405Z",
    "20250326130405",
    "26/03/2025 13:04:05",
    "3/26/25 1:04:05 PM",
    "26.03.2025, 13:04:05",
    "26-Mar-25 13:04:05",
    "Wed, 26 Mar 2025 13:04:05 GMT",
    "March 26, 2025 1:04:05 p.m.",
    "1742994245",
    "1742994245000",
    "45742.544502315",
  ])("%s is understood", (text) => {
    expect(new TimeReader({}).read(text)).toBe(Date.UTC(2025, 2, 26, 13, 4, 5));
  });

  test.each(["2025-03-26", "13:04:05", "12.5", "2025-03-26 25:00", "2025-03-26 13:04 NZDT"])(
    "%s is refused",
    (text) => {
      expect(() => new TimeReader({}).read(text)).toThrow("is not a date and time");
    },
  );

  const timesOf = async (times: string[], settings = {}, column = "time") => {
    const found = await read(`${column},lat,lon\n${times.map((time) => `${time},1,1\n`).join("")}`, settings);
    return found?.observations.map(({ timeMs }) => new Date(timeMs).toISOString().slice(5, 16));
  };

  test("where day and month are ambiguous the message says so, until a setting or a later row settles it", async () => {
    await expect(timesOf(["03/04/2025 10:00"])).rejects.toThrow(
      'line 2: day and month are ambiguous in "03/04/2025"',
    );
    expect(await timesOf(["03/04/2025 10:00"], { dateOrder: "month-first" })).toEqual(["03-04T10:00"]);
    const early = Array(8000).fill("03/04/2025 10:00");
    expect((await timesOf([...early, "13/04/2025 10:00"]))?.[0]).toBe("04-03T10:00");
  });

  test("local times need a zone, and both passes of a repeated hour are kept", async () => {
    const night = ["02:10", "02:50", "02:10", "03:10"].map((time) => `2025-10-26 ${time}`);
    await expect(timesOf(night, {}, "Local time")).rejects.toThrow("set voyage.timezone");
    const inParis = { timezone: "Europe/Paris" };
    expect(await timesOf(night, inParis)).toEqual([
      "10-26T00:10",
      "10-26T00:50",
      "10-26T01:10",
      "10-26T02:10",
    ]);
    expect(await timesOf(["2025-10-26 12:00"], inParis, "Time (UTC+12)")).toEqual(["10-26T00:00"]);
  });
});

describe("positions", () => {
  test.each([
    "SOG,Longitude,Latitude,Timestamp\n10,-3.41,47.74,2025-03-26T12:00:00Z",
    "Date;Heure;Latitude (°);Longitude (°);Vitesse (km/h)\n26/03/2025;12:00;47,74;-3,41;18,52",
    `gps_time\tgpsLat\tgpsLng\tspeed_kn\n1742990400\t47°44'24"N\t3° 24.6' W\t10`,
    "Date,UTC,Lat,N/S,Lon,E/W,Speed\n2025-03-26,120000,4744.400,N,00324.600,W,10",
    "time,lat,lon,sog\n2025-03-26 12:00,4744.4,-324.6,10",
    "date,datetime,lat,lon,speed\n2025-03-26,2025-03-26 12:00,47.74,356.59,10",
  ])("usual columns need no settings (%#)", async (content) => {
    const [lat, lon, speedKnots] = [47.74, -3.41, 10].map((value) => expect.closeTo(value, 6));
    expect((await read(content))?.observations).toEqual([{ timeMs: NOON, lat, lon, speedKnots }]);
  });

  test("any other columns can be named", async () => {
    const content = `x,y,when\n-3.41,47.74,${at(0)}`;
    expect(await read(content)).toBeUndefined();
    const found = await read(content, { streams: [{ time: "when", lat: "y", lon: "x" }] });
    expect(found?.observations).toEqual([{ timeMs: NOON, lat: 47.74, lon: -3.41, speedKnots: null }]);
    await expect(read(content.replace("x,y", "lon,lat"))).rejects.toThrow("no column of times");
  });

  test("a track spares a few bad rows, but not most", async () => {
    const rows = [`${at(0)},1,2`, `${at(1)},0,0`, `${at(2)},,`, `${at(3)},95,2`, `${at(4)},1,2`];
    const found = await read(`time,lat,lon\n${rows.join("\n")}`);
    expect([found?.observations.length, found?.skipped]).toEqual([
      2,
      { "0,0 fix": 1, "no fix": 1, unreadable: 1 },
    ]);
    await expect(read(`time,lat,lon\n${at(0)},179,-17`)).rejects.toThrow('line 2: "179" is not a latitude');
  });
});

test("intervals may pass midnight, last whole days, or have no end yet", async () => {
  const spansOf = async (content: string, mapping: object) =>
    (await read(content, { intervals: [mapping] }))?.observations.map(({ kind, name, startMs, endMs }) => [
      `${kind}/${name}`,
      (startMs - NOON) / 3_600_000,
      (endMs - NOON) / 3_600_000,
    ]);
  const sets = { start: ["Day", "From"], end: ["Day", "To"], kindColumn: "What", name: "No" };
  expect(
    await spansOf("No,What,Day,From,To\n7,Set,2025-03-26,23:00,01:00\n8,Haul,2025-03-27,05:00,", sets),
  ).toEqual([["set/7", 11, 13]]);
  const trips = { start: "Left", end: "Back", kind: "trip" };
  expect(await spansOf("Left,Back\n2025-03-26,2025-03-27", trips)).toEqual([
    ["trip/trip 2025-03-26T00:00Z", -12, 36],
  ]);
  await expect(spansOf("Left,Back\n2025-03-26,2025-03-20", trips)).rejects.toThrow(
    "before the interval's start",
  );
});
