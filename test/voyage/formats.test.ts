import { gzipSync } from "node:zlib";
import { zipSync } from "fflate";
import iconv from "iconv-lite";
import { describe, expect, test } from "vitest";
import writeXlsx from "write-excel-file/node";
import { at, NOON, read, trackCsv } from "./boat.ts";

const SECONDS = [0, 60, 120];
const each = (entry: (time: string, second: number) => string, separator = "\n") =>
  SECONDS.map((second) => entry(at(second), second)).join(separator);
const kml = (body: string) => `<?xml version="1.0"?>\n<kml xmlns:gx="x"><Document>${body}</Document></kml>`;
const LINE =
  "<Placemark><LineString><coordinates>-3.41,47.74 -3.42,47.75</coordinates></LineString></Placemark>";
const TRACK = kml(
  `<Placemark><gx:Track>${each((time) => `<when>${time}</when>`)}${each(() => "<gx:coord>-3.41 47.74 0</gx:coord>")}</gx:Track></Placemark>`,
);
const CSV = trackCsv(SECONDS.map((second) => [second, 47.74, -3.41]));
const trkpt = (time: string) => `<trkpt lat="47.74" lon="-3.41"><time>${time}</time></trkpt>`;
const zip = (name: string, text: string) => Buffer.from(zipSync({ [name]: Buffer.from(text) }));
const table = (header: string, row: (minute: number) => string) =>
  `${header}\n${each((_, second) => row(second / 60))}`;
const secondsOf = async (content: string | Buffer, settings = {}) =>
  (await read(content, settings))?.observations.map(({ timeMs }) => (timeMs - NOON) / 1000);

test.each<[string, string | Buffer]>([
  ["track.kml", TRACK],
  [
    "points.kml",
    kml(
      LINE +
        each(
          (time) =>
            `<Placemark><TimeStamp><when>${time}</when></TimeStamp><LookAt/><Point><coordinates> -3.41, 47.74,0 </coordinates></Point></Placemark>`,
        ),
    ),
  ],
  ["cut.kml", TRACK.slice(0, TRACK.indexOf("</gx:Track>"))],
  ["track.kmz", zip("doc.kml", TRACK)],
  ["logs.zip", zip("gps/track.csv", CSV)],
  ["track.csv.1.gz", gzipSync(CSV)],
  ["ampersand.gpx", `<!-- by <Plotter> --><gpx><trk><name>Tom & Jo</name>${each(trkpt)}</trk></gpx>`],
  ["joined.gpx", each((time) => `<?xml version="1.0"?><gpx><trk>${trkpt(time)}</trk></gpx>`)],
  ["broken.gpx", `<gpx><trk>${each(trkpt, "</b>")}</trk></gpx>`],
  [
    "watch.tcx",
    `<TrainingCenterDatabase>${each((time) => `<Trackpoint><Time>${time}</Time><Position><LatitudeDegrees>47.74</LatitudeDegrees><LongitudeDegrees>-3.41</LongitudeDegrees></Position></Trackpoint>`)}`,
  ],
  ["gpspipe.log", each((time) => JSON.stringify({ class: "TPV", mode: 3, time, lat: 47.74, lon: -3.41 }))],
  [
    "line.geojson",
    `{"properties":{"coordTimes":[${each((time) => `"${time}"`, ",")}]},"geometry":{"type":"LineString","coordinates":[${each(() => "[-3.41,47.74]", ",")}]}}`,
  ],
  [
    "points.geojson",
    `{"features":[${each((time) => `{"properties":{"time":"${time}"},"geometry":{"type":"Point","coordinates":[-3.41,47.74]}}`, ",")}]}`,
  ],
  ["parts.csv", table("Year,Month,Day,Hour,Minute,Second,Lat,Lon", (m) => `2025,3,26,12,${m},0,47.74,-3.41`)],
  ["buoy.csv", table("#YY,MM,DD,hh,mm,LAT,LON", (m) => `25,03,26,12,0${m},47.74,-3.41`)],
  ["day-first.csv", table("Day;Month;Year;Time;Lat;Lon", (m) => `26;Mar;2025;12:0${m};47,74;-3,41`)],
  ["julian.csv", table("year,doy,time,lat,lon", (m) => `2025,85,120${m},47.74,-3.41`)],
  ["date-and-parts.csv", table("date,hour,min,lat,lon", (m) => `26/03/2025,12,${m},47.74,-3.41`)],
  [
    "minutes.csv",
    table("date,time,lat deg,lat min,lon deg,lon min", (m) => `20250326,120${m},47,44.4,-3,24.6`),
  ],
  ["chinese.csv", table("时间,纬度,经度", (m) => `2025年3月26日 12时0${m}分,47.74,-3.41`)],
  ["quote.csv", table("time,lat,lon,note", (m) => `${at(m * 60)},47.74,-3.41,${['"net', "", 'out"'][m]}`)],
])("%s is a track", async (name, content) => {
  const [lat, lon] = [expect.closeTo(47.74, 6), expect.closeTo(-3.41, 6)];
  const fixes = SECONDS.map((second) => ({ timeMs: NOON + second * 1000, lat, lon }));
  expect((await read(content, {}, name))?.observations).toMatchObject(fixes);
});

test("a workbook is a track, through midnight", async () => {
  const times = [43_140, 43_200].map((second) => new Date(at(second)));
  const rows = times.map((value) => [{ value, format: "yyyy-mm-dd hh:mm" }, 47.74, -3.41]);
  const found = await read(await writeXlsx([["time", "lat", "lon"], ...rows]).toBuffer(), {}, "track.xlsx");
  expect(found?.observations.map(({ timeMs }) => timeMs)).toEqual(times.map(Number));
});

test.each<[string, string | Buffer, string]>([
  ["saved.gpx", '<gpx><trk><trkpt lat="1" lon="1"/></trk></gpx>', "has no times"],
  ["line.kml", kml(LINE), "has no times"],
  ["cut.kmz", zip("doc.kml", TRACK).subarray(0, 60), "cannot be unpacked"],
  ["track.ods", zip("content.xml", "<text:p>Latitude</text:p><text:p>Longitude</text:p>"), "save it as XLSX"],
  ["track.xls", Buffer.from("\xd0\xcf\x11\xe0\x03\0\0Lat\x03\0\0Lon", "latin1"), "save it as XLSX"],
  ["bare.csv", each((time) => `${time},47.7412,-3.4134`), "seems to hold positions"],
  ["spaces.txt", `time lat lon\n${each((time) => `${time} 47.7412 -3.4134`)}`, "seems to hold positions"],
  [
    "app.json",
    each((time) => JSON.stringify({ time, latitude: 47.7412, longitude: -3.4134 })),
    "seems to hold",
  ],
  [
    "gbk.csv",
    iconv.encode(`时间,纬度,经度\n${each((time) => `${time},47.7412,-3.4134`)}`, "gbk"),
    "voyage.codePage",
  ],
  ["odd.csv", table("a,b,c,lat,lon", () => "2025,3,26,47.74,-3.41"), "no column of times"],
  ["can.log", each((time) => `${time},2,129025,3,255,8,1a,2b,3c,4d,5e,6f,70,01`), "NMEA 2000"],
  ["track.fit", Buffer.from([14, 16, 200, 8, 1, 2]), "export its tracks as GPX"],
])("%s is refused, with the cause", async (name, content, cause) => {
  await expect(read(content, {}, name)).rejects.toThrow(cause);
});

test("waypoints alone get a note, and files of other things pass in silence", async () => {
  expect((await read('<gpx><wpt lat="1" lon="1"/></gpx>'))?.note).toContain("only waypoints");
  for (const [name, content] of Object.entries({
    "zones.kml": kml("<Placemark><Polygon/></Placemark>"),
    "power.csv": `time,volts,amps\n${each((time) => `${time},24.1234,3.5012`)}`,
    "system.log": each((time) => `${time} load 12.5012 of 24.0001`),
    "manuals.zip": zip("notes.txt", "Keep dry."),
    "broken.gz": Buffer.from("\x1f\x8b\x08 not packed at all", "latin1"),
  }))
    expect(await read(content, {}, name), name).toBeUndefined();
});

describe("times without colons", () => {
  const clocks = (...cells: string[]) =>
    secondsOf(`date,time,lat,lon\n${cells.map((cell) => `2025-03-26,${cell},1,1\n`).join("")}`);
  const [MIDNIGHT, MORNING] = [-43_200, -8400];

  test("are read by what their column holds, with or without leading zeros", async () => {
    expect(await clocks("0005", "0940")).toEqual([MIDNIGHT + 300, MORNING]);
    expect(await clocks("5", "940", "1200")).toEqual([MIDNIGHT + 300, MORNING, 0]);
    expect(await clocks("5", "940", "94000")).toEqual([MIDNIGHT + 5, MIDNIGHT + 580, MORNING]);
    expect(await clocks("0940", "12000", "1200")).toEqual([MORNING, 0]);
    expect(await clocks("0.402777778", "0.5")).toEqual([MORNING, 0]);
    for (const cell of ["2025-03-26 0940", "26/03/2025 0940Z", "20250326T0940", "202503260940"])
      expect(await secondsOf(`time,lat,lon\n${cell},1,1`), cell).toEqual([MORNING]);
  });

  test("are refused where they may be hours, or seconds since midnight", async () => {
    for (const cells of [["9", "10"], ["9.40"], ["43200", "43260", "43320", "43380"]])
      await expect(clocks(...cells)).rejects.toThrow("is not a date and time");
  });
});

describe("a sensor log", () => {
  const streams = [{ time: ["Y", "M", "D", "At"], measurements: { bar: "bar" }, comments: { note: "note" } }];
  const log = (bar: string, clock = "1201", note = "") =>
    `Y,M,D,At,bar,note\n2025,3,26,1200,1,\n2025,3,26,${clock},${bar},${note}\n2025,3,26,1202,3,\n`;

  test.each(["#DIV/0!", "#VALUE!", "#NAME?", "#¡DIV/0!", "#ДЕЛ/0!", "#NV", "########", "Err:502", "inf"])(
    "loses only the cell, or the row, that holds %s",
    async (error) => {
      for (const content of [log(error), log("2", error)]) {
        expect(await read(content, { streams })).toMatchObject({
          observations: [{ value: 1 }, { value: 3, timeMs: NOON + 120_000 }],
          skipped: { "error cell": 1 },
        });
      }
    },
  );

  test("loses only half a row that a power cut left, or only the position that is bad", async () => {
    expect(await read(`${log("2")}2025,3,2`, { streams })).toMatchObject({ skipped: { unreadable: 1 } });
    const mixed = [{ time: "t", lat: "y", lon: "x", measurements: { bar: "bar" } }];
    const found = await read(`t,y,x,bar\n${at(0)},1,1,5\n${at(1)},1?,1,6\n`, { streams: mixed });
    expect(found).toMatchObject({
      observations: [{ lat: 1 }, { value: 5 }, { value: 6 }],
      skipped: { unreadable: 1 },
    });
  });

  test("in an unnamed code page is refused rather than garbled", async () => {
    const content = iconv.encode(log("2", "1201", "Выборка"), "cp1251");
    await expect(read(content, { streams })).rejects.toThrow(/line 3: .*voyage.codePage/);
  });
});
