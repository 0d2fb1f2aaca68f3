import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { ROLLOVER_MS } from "../../agent/voyage/logs/tracks/rollover.ts";
import { at, NOON, openBoat, read, sentence } from "./boat.ts";

const [HOUR, DAY, ROLLOVER] = [3600, 86_400, ROLLOVER_MS / 1000];
const PLACE = "4744.4000,N,00324.6000,W";
const TODAY_MS = Date.UTC(2026, 5);

const clock = (seconds: number) => at(seconds).slice(11, 19).replaceAll(":", "");
const date = (seconds: number) => at(seconds).slice(2, 10).split("-").reverse().join("");
const gga = (seconds: number, place = PLACE) =>
  sentence(`GPGGA,${clock(seconds)},${place},1,09,0.9,4,M,,M,,`);
const rmc = (seconds: number, day = date(seconds), talker = "GP") =>
  sentence(`${talker}RMC,${clock(seconds)},A,${PLACE},7.5,90.0,${day},,`);
const zda = (seconds: number) =>
  sentence(`IIZDA,${clock(seconds)},${at(seconds).slice(0, 10).split("-").reverse()},,`);
const wall = (seconds: number) => at(seconds).slice(0, 19).replace("T", " ");
const epoch = (seconds: number) => NOON / 1000 + seconds;
const every = (step: number, from: number, to: number) =>
  Array.from({ length: (to - from) / step }, (_, index) => from + index * step);

async function load(lines: string[], settings = {}, name = "log.txt") {
  const found = await read(lines.join(""), settings, name, TODAY_MS);
  return { ...found, seconds: found?.observations.map(({ timeMs }) => (timeMs - NOON) / 1000) };
}

/** A position report from its fields, each a value and a width in bits. */
function ais(address: string, fields: [number, number][]) {
  const bits = fields.map(([value, width]) =>
    BigInt.asUintN(width, BigInt(value)).toString(2).padStart(width, "0"),
  );
  const codes = (bits.join("").padEnd(168, "0").match(/.{6}/g) ?? []).map((six) => Number.parseInt(six, 2));
  const payload = String.fromCharCode(...codes.map((code) => code + (code < 40 ? 48 : 56)));
  return sentence(`${address},1,1,,A,${payload},0`).replace("$", "!");
}
const aisPlace = (second: number): [number, number][] => [
  [75, 10],
  [0, 1],
  [-2_046_000, 28],
  [28_644_000, 27],
  [0, 21],
  [second, 6],
];
const classA = (address: string, second: number) => ais(address, [[1, 6], [0, 44], ...aisPlace(second)]);

describe("sentences", () => {
  test.each([
    sentence(`IIGLL,${PLACE},120005,A,A`),
    sentence(`GNGNS,120005.00,${PLACE},AAN,12,0.9,4,,,`),
    sentence("U1GGA,120005,4744.4,N,324.6,W,2,09,0.9,4,M,,M,,"),
    sentence(`PUBX,00,120005.00,${PLACE},4,G3,2,2,0,90,0,,1,1,1,9,0,0`),
    sentence(`PGRMF,311,302423,260325,120005,18,${PLACE},A,2,0,90,2,1`),
    sentence(`PASHR,POS,0,9,120005.00,${PLACE},4,,90,7.5,0,1,1,1,1,AB12`),
    sentence(`PTNL,GGK,120005.00,032625,${PLACE},1,9,1.0,EHT4,M`),
    `$GPGGA,120005,${PLACE},1,09,0.9,4,M,,M,,\n`,
    zda(5) + sentence(`LCGLL,${PLACE}`),
    zda(5) + sentence(`LCRMA,A,${PLACE},,,7.5,90,,`),
    classA("AIVDO", 5),
    ais("AIVDO", [[18, 6], [0, 40], ...aisPlace(5)]),
  ])("%j is a fix", async (line) => {
    const [lat, lon] = [expect.closeTo(47.74, 5), expect.closeTo(-3.41, 5)];
    expect((await load([zda(0), line])).observations).toMatchObject([{ timeMs: NOON + 5000, lat, lon }]);
  });

  test("other vessels, waypoints and void positions are no fixes, and a log of them says so", async () => {
    const others = [
      classA("AIVDM", 5),
      sentence(`GPWPL,${PLACE},A1`),
      sentence(`RATLL,1,${PLACE},X,120005,T,`),
    ];
    expect(await load(others)).toMatchObject({
      observations: [],
      note: expect.stringContaining("AIVDM, GPWPL, RATLL"),
    });
    const empty = [`IIGLL,${PLACE},120005,V,N`, `GNGNS,120005,${PLACE},NN,0,,,,,`].map(sentence);
    expect(await load([zda(0), ...empty, classA("AIVDO", 63)])).toMatchObject({
      observations: [],
      skipped: { "no fix": 3 },
    });
  });

  test("a log is found amid chatter, and no line of rubbish refuses it", async () => {
    const chatter = every(1, 0, 30).map((second) => `${"kernel: link is up\n".repeat(5)}${rmc(second)}`);
    const log = Buffer.from(
      `\0${chatter.join("")}${"x".repeat(3 << 19)}\n${rmc(30)}${"\xff".repeat(2 << 20)}`,
      "latin1",
    );
    expect((await read(log))?.observations).toHaveLength(31);
  });
});

describe("a logger's stamps", () => {
  const days = [0, 60, 14 * HOUR, 3 * DAY + 120];
  test.each<[string, (seconds: number, line: string) => string]>([
    ["ISO before", (t, line) => `${at(t)} ${line}`],
    ["ISO after", (t, line) => `${line};${at(t)}`],
    ["an offset", (t, line) => `${at(t + 13 * HOUR).slice(0, 19)}+13:00\t${line}`],
    ["local time", (t, line) => `[${wall(t - 8 * HOUR)}.250] ${line}`],
    ["Fiji's time", (t, line) => `${wall(t + 12 * HOUR)},${line}`],
    ["Unix seconds after", (t, line) => `${line},${epoch(t)}`],
    ["Unix seconds after no checksum", (t, line) => `${line.slice(0, -3)},${epoch(t)}`],
    ["Unix milliseconds", (t, line) => `${epoch(t)}123;N;${line}`],
    ["a tag block", (t, line) => `\\s:GP01,c:${epoch(t)}*5C\\${line}`],
    ["JSON", (t, line) => JSON.stringify({ ts: epoch(t) + 0.5, raw: line })],
    ["compact digits", (t, line) => `${wall(t).replace(/[-:]/g, "").replace(" ", "_")} ${line}`],
    ["the month first", (t, line) => `${wall(t).replace(/(\d+)-(\d+)-(\d+)/, "$2/$3/$1,")}${line}`],
    ["the time first", (t, line) => `${wall(t).replace(/(\d+)-(\d+)-(\d+) (.*)/, "$4 $3.$2.$1")} ${line}`],
    ["a month's name", (t, line) => `${new Date(at(t)).toUTCString()}: ${line}`],
    ["the year last", (t, line) => `Mar ${wall(t).slice(8)} UTC 2025 ${line}`],
    [
      "a day of the year",
      (t, line) => `2025:0${59 + Number(at(t).slice(8, 10))}:${wall(t).slice(11)} ${line}`,
    ],
    ["a date alone", (t, line) => `${at(t).slice(0, 10)} ${line}`],
    ["a line of their own", (t, line) => `# opened ${wall(t)}\n${line}`],
  ])("date each day of a log: %s", async (_, stamped) => {
    expect((await load(days.map((t) => `${stamped(t, gga(t).trim())}\n`))).seconds).toEqual(days);
  });

  test("give way to the receiver where the logger's clock is wrong", async () => {
    const lines = [gga(0), rmc(1), gga(2 * DAY), sentence(`LCGLL,${PLACE}`)];
    const stamped = [0, 1, 2 * DAY, 2 * DAY + 9].map(
      (t, index) => `${wall(t - 400 * DAY - 777)} ${lines[index]}`,
    );
    expect((await load(stamped)).seconds).toEqual([0, 1, 2 * DAY, 2 * DAY + 9]);
  });

  test("are not guessed at where they could mean two days", async () => {
    const tonga = [`${wall(13 * HOUR)} ${gga(0)}`];
    await expect(load(tonga)).rejects.toThrow("set voyage.timezone");
    expect((await load(tonga, { timezone: "Pacific/Tongatapu" })).seconds).toEqual([0]);
    await expect(load([`03/04/2025 12:00:00 ${gga(0)}`])).rejects.toThrow("set voyage.dateOrder");
    expect((await load([`03/04/2025 12:00:00 ${rmc(0)}`])).seconds).toEqual([0]);
    await expect(load(["Firmware of 2019-04-01\n", gga(0), gga(1)])).rejects.toThrow("have no date");
  });
});

describe("days", () => {
  test("an instrument that repeats fixes without a date, or on another clock, spoils nothing", async () => {
    const seconds = every(1, 0, 20);
    const lines = seconds.flatMap((t) => [
      rmc(t, "", "II"),
      rmc(t),
      rmc(t, "000000", "II"),
      rmc(t + HOUR, "", "EC"),
    ]);
    expect((await load([...lines, rmc(20)])).seconds).toEqual([...seconds, 20]);
  });

  test("after a stop of any length, the fixes before the first date are of the new day", async () => {
    const stop = fc.integer({ min: 100, max: 5 * DAY }).filter((t) => (t + 90) % DAY > 180);
    await fc.assert(
      fc.asyncProperty(fc.nat(DAY), stop, async (start, length) => {
        const session = (t: number) => [gga(t), gga(t + 1), zda(t + 2), gga(t + 3), gga(t + 4)];
        const expected = [start, start + length].flatMap((t) => [t, t + 1, t + 3, t + 4]);
        expect((await load([...session(start), ...session(start + length)])).seconds).toEqual(expected);
      }),
      { seed: 5, numRuns: 100 },
    );
  });

  test("a log that only its name dates is followed for days, past a wild time, but not across a night's stop", async () => {
    const steady = every(20, 0, 3 * DAY);
    const lines = [...steady, ...every(1, 3.6 * DAY, 3.6 * DAY + 50)].map((t) => gga(t));
    expect(await load(lines.toSpliced(500, 0, gga(-HOUR)), {}, "2025-03-26/gps.log")).toMatchObject({
      seconds: steady,
      skipped: { "no date": 51 },
      note: expect.stringContaining("nothing shows which day 51 of its fixes"),
    });
  });

  test("a name may be in local time, and a stop within its day is bridged with a note", async () => {
    expect(await load([gga(0), gga(5 * HOUR)], {}, "nmea_20250327_000000.log")).toMatchObject({
      seconds: [0, 5 * HOUR],
      note: expect.stringContaining("the same day"),
    });
  });

  test("a date that changes a moment after midnight puts no fix on the day before", async () => {
    const midnight = 12 * HOUR;
    const lines = [rmc(midnight - 1), rmc(midnight, date(0)), rmc(midnight + 1)];
    expect((await load(lines)).seconds).toEqual([midnight - 1, midnight, midnight + 1]);
  });
});

describe("a GPS week rollover", () => {
  const told = expect.stringContaining("1024 weeks early");
  const longAgo = -9 * 365 * DAY;

  test("is corrected and named, in any format", async () => {
    expect(await load([rmc(-ROLLOVER), gga(1 - ROLLOVER)])).toMatchObject({ seconds: [0, 1], note: told });
    expect(await load([`time,lat,lon\n${at(-ROLLOVER)},1,1`])).toMatchObject({ seconds: [0], note: told });
    expect((await load([rmc(-ROLLOVER)], { firstYear: 2005 })).seconds).toEqual([-ROLLOVER]);
  });

  test("in an old log is corrected only on evidence", async () => {
    const early = rmc(longAgo - ROLLOVER);
    expect(await load([early])).toMatchObject({
      seconds: [longAgo - ROLLOVER],
      note: expect.stringContaining("firstYear"),
    });
    expect(await load([early], { firstYear: 2010 })).toMatchObject({ seconds: [longAgo], note: told });
    expect(await load([`${at(longAgo)} ${early}`])).toMatchObject({ seconds: [longAgo], note: told });
    expect((await load([rmc(longAgo - 1), early])).seconds).toEqual([longAgo - 1, longAgo]);
    expect((await load([early, zda(longAgo)])).seconds).toEqual([longAgo]);
    expect((await load([rmc(0), rmc(1 + ROLLOVER), rmc(2)])).seconds).toEqual([0, 1, 2]);
  });

  test("leaves positions to video whose clock came from the same receiver", async () => {
    const boat = await openBoat({ firstYear: 2020 });
    for (const seconds of [-ROLLOVER, 0]) await boat.addEvent(seconds);
    boat.write("gps.log", rmc(-ROLLOVER));
    await boat.scan();
    expect(boat.events().map(({ position }) => position?.lat)).toEqual([47.74, 47.74]);
    expect(boat.warnings).toEqual([told]);
  });
});
