import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { usualSpecies } from "../../agent/protocol/review/species.ts";
import { readLogbook } from "../../agent/voyage/logbook/logbook.ts";
import { storeMessages } from "../../shore/receiving/messages.ts";
import { undo } from "../../shore/record/acts.ts";
import { judge } from "../../shore/record/judging.ts";
import { rulesSchema, saveProgramme } from "../../shore/record/programme.ts";
import { setPeriod, takeLogbook } from "../../shore/trips/editing.ts";
import { factsOf } from "../../shore/trips/facts.ts";
import { degreesAndMinutes } from "../../shore/trips/longline.ts";
import { reportOf, summariseTrips } from "../../shore/trips/report.ts";
import { deckwatch, deckwatchJson } from "../support/cli.ts";
import { put, tempFolder } from "../support/folders.ts";
import { VESSEL } from "../support/receiver.ts";
import { at, caught, hashOf, startRecord, withdrawn, ZERO_MS } from "./samples.ts";

const HOUR = 3600;
const fish = (hour: number, faoCode?: string, fields = {}) =>
  caught("A", hour * HOUR, { faoCode, ...fields });
const gap = (from: number, to: number) =>
  caught("A", from * HOUR, {
    kind: "gap",
    label: "missing",
    score: null,
    start: at(from * HOUR),
    end: at(to * HOUR),
  });

/** Camera A has examined video for each of `hours`. */
async function startTrip(events, hours = [[0, 72]]) {
  const shore = await startRecord();
  const { database, author } = shore;
  const recordings = hours.map(([from, to], id) => {
    const [start_ms, end_ms] = [from, to].map((hour) => ZERO_MS + hour * HOUR * 1000);
    return {
      vessel: VESSEL,
      chain: "c",
      id,
      entry: id,
      camera: "A",
      start_ms,
      end_ms,
      examined_ms: end_ms - start_ms,
      sha256: hashOf("whole", id),
    };
  });
  await database.insertInto("recordings").values(recordings).execute();
  await shore.receive(events);
  const report = async (choice = {}) => reportOf(database, VESSEL, await factsOf(database, VESSEL), choice);
  async function load(text: string, mode = {}) {
    const logbook = await readLogbook(put(tempFolder(), "logbook.csv", text), VESSEL, usualSpecies, {});
    return takeLogbook(author, { file: "logbook.csv", ...logbook }, mode);
  }
  const rowsIn = (rows) =>
    rows
      .map(({ faoCode, logged, seen, finding }) => `${faoCode ?? "?"} ${logged}/${seen} ${finding}`)
      .join(", ");
  const compared = async () =>
    (await report()).hauls.map(({ species, together }) => rowsIn(together?.species ?? species));
  const hauls = async () =>
    (await report()).hauls.map(
      ({ name, start, source }) => `${name} ${(Date.parse(start) - ZERO_MS) / 3_600_000} ${source}`,
    );
  return { ...shore, report, load, compared, hauls };
}

test("a long lull ends a haul, and so does a shorter one under steam", async () => {
  const position = (lat: number) => ({ position: { lat, lon: 179.99 } });
  const { hauls } = await startTrip([
    fish(1, "YFT", position(0)),
    fish(2, "YFT", position(0.05)),
    fish(3, "YFT", position(0.25)),
    fish(8),
  ]);
  expect(await hauls()).toEqual(["1 1 activity", "2 3 activity", "3 8 activity"]);
});

test("imported intervals are the hauls, with or without a catch, and no catch is left out", async () => {
  const intervals = [{ kind: "Haul", name: "H7", start: at(HOUR) }];
  const { hauls, database, report } = await startTrip([
    fish(2, "YFT", { intervals }),
    fish(9, "YFT", { intervals }),
    fish(30),
  ]);
  const reported = [
    { kind: "haul", name: "H8", start: at(20 * HOUR), end: at(22 * HOUR) },
    { kind: "set", name: "S8", start: at(12 * HOUR), end: at(14 * HOUR) },
  ];
  await storeMessages(database, VESSEL, [
    { kind: "report", body: { day: "2025-03-26", revision: 1, intervals: reported } },
  ]);
  expect(await hauls()).toEqual(["H7 1 intervals", "H8 20 intervals", "3 30 activity"]);
  expect((await report()).hauls[1]).toMatchObject({ video: "whole", species: [] });
});

test("a reviewer joins and splits hauls, and the correction moves with the footage", async () => {
  const events = [fish(1), fish(5), fish(6)];
  const { hauls, author, database, receive } = await startTrip(events);
  const set = (from: number, to: number, name: string) =>
    setPeriod(author, { kind: "haul", name, start: at(from * HOUR), end: at(to * HOUR), isVoid: false });
  await set(0.5, 7, "long");
  expect(await hauls()).toEqual(["long 0.5 reviewer"]);
  const shortened = await set(0.5, 5.5, "short");
  expect(await hauls()).toEqual(["short 0.5 reviewer", "2 6 activity"]);
  await undo(author, shortened);
  await receive([
    ...withdrawn(events),
    ...[1, 5, 6].map((hour) => fish(hour, undefined, { clock: 12 * HOUR })),
  ]);
  await database
    .updateTable("recordings")
    .set({ start_ms: ZERO_MS + 12 * HOUR * 1000 })
    .execute();
  expect(await hauls()).toEqual(["long 12.5 reviewer"]);
});

test.each([
  [
    "rough times",
    "haul,start,end,species,count\n1,2025-03-26 07:00,2025-03-26 09:00,YFT,2\n2,2025-03-27 08:00,2025-03-27 09:00,BET,1",
  ],
  ["the time of setting", "set,date,time,species,count\n1,2025-03-26,00:30,YFT,2\n2,2025-03-26,20:00,BET,1"],
  ["dates alone", "date,species,count\n2025-03-26,YFT,2\n2025-03-27,BET,1"],
  ["numbers alone", "haul,species,count\nSet 02,BET,1\nSet 01,YFT,2"],
  ["a row for each fish", "time,species\n2025-03-26 05:58,YFT\n2025-03-26 07:02,YFT\n2025-03-27 06:00,BET"],
])("a logbook with %s finds its hauls", async (_form, text) => {
  const { load, compared } = await startTrip([fish(6, "YFT"), fish(7, "YFT"), fish(30, "BET")]);
  expect(await load(text)).toMatchObject({ mismatches: [] });
  expect(await compared()).toEqual(["YFT 2/2 agrees", "BET 1/1 agrees"]);
});

test.each([
  [
    "sets that follow hard on the last haul",
    [15, 39, 63],
    12,
    "date,set time,species,count\n2025-03-26,05:00,YFT,8\n2025-03-27,05:00,BET,8\n2025-03-28,05:00,ALB,8",
  ],
  [
    "the days before the hauls",
    [30, 54, 78],
    4,
    "date,species,count\n2025-03-26,YFT,8\n2025-03-27,BET,8\n2025-03-28,ALB,8",
  ],
  [
    "tows that are sorted during the next",
    [9.2, 12.7, 16.2],
    0.8,
    "date,start,end,species,kg\n2025-03-26,06:00,09:00,YFT,80\n,09:30,12:30,BET,80\n,13:00,16:00,ALB,80",
  ],
])("an honest logbook of %s agrees", async (_form, starts, hours, text) => {
  const hauled = starts.flatMap((start, haul) =>
    Array.from({ length: 8 }, (_, index) => fish(start + (hours * index) / 7, ["YFT", "BET", "ALB"][haul])),
  );
  const { load, report } = await startTrip(hauled, [[0, 100]]);
  expect(await load(text)).toMatchObject({ matched: 3, mismatches: [] });
  expect((await report()).hauls[0].notes).toEqual([expect.stringContaining("setting or towing")]);
});

test.each([
  ["part of its day", [[0, 8]], "date,species,count\n2025-03-26,YFT,12"],
  [
    "the hours after its set",
    [
      [0, 12],
      [28, 60],
    ],
    "start,species,count\n2025-03-26 02:00,YFT,1\n2025-03-26 11:00,YFT,12\n2025-03-28 02:00,YFT,1",
  ],
  [
    "a day of its trip",
    [
      [0, 24],
      [48, 72],
    ],
    "species,count\nYFT,12",
  ],
  [
    "one of its numbered hauls",
    [
      [0, 24],
      [48, 72],
    ],
    "haul,species,count\n1,YFT,1\n2,BET,5\n3,YFT,1",
  ],
])("a logbook is not contradicted by video that lacks %s", async (_form, hours, text) => {
  const { load, report } = await startTrip([fish(2, "YFT"), ...(hours[1] ? [fish(50, "YFT")] : [])], hours);
  expect(await load(text)).toMatchObject({ mismatches: [] });
  expect((await report()).risk.reasons).toContainEqual(
    expect.objectContaining({ text: expect.stringContaining("not whole enough") }),
  );
});

test("the wheelhouse's camera does not vouch for a covered one at the rail", async () => {
  const { load, compared, database } = await startTrip([{ ...gap(0, 72), kind: "camera-fault" }]);
  const [rail] = await database.selectFrom("recordings").selectAll().execute();
  await database
    .insertInto("recordings")
    .values({ ...rail, id: 9, camera: "bridge" })
    .execute();
  await load("date,species,count\n2025-03-26,YFT,12");
  expect(await compared()).toEqual(["YFT 12/0 unchecked"]);
});

test("hauls that the logbook does not tell apart are compared as one", async () => {
  const { load, compared } = await startTrip([fish(6, "YFT"), fish(16, "YFT")]);
  await load("date,species,count\n2025-03-26,YFT,2");
  expect(await compared()).toEqual(["YFT 2/2 agrees", "YFT null/1 null"]);
});

test("missing video never reads as no catch", async () => {
  const { load, report, compared } = await startTrip(
    [fish(2, "YFT"), gap(2.2, 20), fish(30, "YFT")],
    [
      [0, 2.2],
      [20, 48],
    ],
  );
  const { mismatches } = await load(
    "haul,start,species,count\n1,2025-03-26 02:00,YFT,5\n2,2025-03-26 10:00,YFT,9\n3,2025-03-27 06:00,YFT,5",
  );
  expect(await compared()).toEqual(["YFT 5/1 unchecked", "YFT 9/null unchecked", "YFT 5/1 over-logged"]);
  expect(mismatches).toMatchObject([
    { haul: "3", text: "Yellowfin tuna (YFT): 5 logged, of which 4 not seen." },
  ]);
  const { hauls, species } = await report();
  expect(hauls.map(({ video }) => video)).toEqual(["partial", "none", "whole"]);
  expect(hauls[0].risk.reasons[0]).toMatchObject({ kind: "missingVideo", level: 3 });
  expect(species).toMatchObject([{ finding: "unchecked" }]);
});

test("a recording that was only partly examined is not counted on, and sets without a catch are no hauls", async () => {
  const { load, compared, hauls, database } = await startTrip([fish(6, "YFT")]);
  const intervals = [{ kind: "set", name: "1", start: at(0), end: at(HOUR) }];
  await storeMessages(database, VESSEL, [
    { kind: "report", body: { day: "2025-03-26", revision: 1, intervals } },
  ]);
  await database
    .updateTable("recordings")
    .set({ examined_ms: 7 * HOUR * 1000 })
    .execute();
  await load("set,date,species,count\n1,2025-03-26,YFT,3");
  expect([await hauls(), await compared()]).toEqual([["1 6 activity"], ["YFT 3/1 unchecked"]]);
});

test("groups, unidentified animals and weights may stand for a species, but no tuna stands for a shark", async () => {
  const codes = ["TUN", undefined, "SMA", "BSH", "SWO", "SWO", "DOL"];
  const { load, compared, report } = await startTrip(codes.map((code, index) => fish(6 + index / 10, code)));
  await load(
    "date,species,kept,discarded,kg\n2025-03-26,YFT,2,,\n2025-03-26,mako,1,,\n2025-03-26,SWO,,,120\n2025-03-26,DOL,0,1,",
  );
  expect((await compared())[0].split(", ").sort()).toEqual([
    "? 0/1 may-agree",
    "BSH 0/1 omitted",
    "DOL 1/1 other-fate",
    "MAK 1/0 may-agree",
    "SMA 0/1 may-agree",
    "SWO null/2 may-agree",
    "TUN 0/1 may-agree",
    "YFT 2/0 may-agree",
  ]);
  expect((await report()).risk.reasons.map(({ text }) => text)).toEqual([
    "Blue shark (BSH): 1 seen (1 not reviewed), and omitted from the logbook.",
    "Mahi-mahi (DOL): 0 logged as kept, and 1 seen to be.",
  ]);
});

test("a dry run stores nothing, and a later logbook replaces only its own period", async () => {
  const { load, compared } = await startTrip([fish(6, "YFT"), fish(30, "BET")]);
  const first = "date,species,count\n2025-03-26,YFT,4\n2025-03-27,BET,1";
  expect(await load(first, { dryRun: true })).toMatchObject({ id: null, hauls: 2, matched: 2 });
  expect(await compared()).toEqual(["YFT null/1 null", "BET null/1 null"]);
  await load(first);
  expect(await load(first)).toMatchObject({ replaced: 2 });
  expect(await load("date,species,count\n2025-03-26,YFT,1")).toMatchObject({ replaced: 1 });
  expect(await compared()).toEqual(["YFT 1/1 agrees", "BET 1/1 agrees"]);
});

test("the rating is the weighted mean of its factors, ranks trips, and follows a programme's weights and zones", async () => {
  const events = [fish(6, "YFT", { position: { lat: 1, lon: -179.5 } }), fish(7), fish(500, "YFT")];
  const { load, report, author, database } = await startTrip(events, [
    [0, 24],
    [490, 510],
  ]);
  await judge(author, [events[1].id], { species: "silky" });
  await load("date,species,count\n2025-03-26,YFT,1");
  const kindsOf = async () => (await report({ trip: "1" })).risk.reasons.map(({ kind }) => kind);
  expect(await kindsOf()).toEqual(["mismatch", "protectedSpecies"]);
  expect(summariseTrips(VESSEL, await factsOf(database, VESSEL))).toMatchObject([
    { number: 1, hasLogbook: true, risk: { rating: 2.23 } },
    { number: 2, hasLogbook: false, risk: { rating: 1 } },
  ]);
  const ring = [
    [179, 0],
    [181, 0],
    [181, 2],
    [179, 2],
    [179, 0],
  ];
  const zones = [
    {
      name: "Nursery",
      isClosed: true,
      polygon: { type: "Polygon", coordinates: [ring], bbox: [179, 0, 181, 2] },
    },
  ];
  await saveProgramme(database, {
    zones,
    rules: rulesSchema.parse({ weights: { closedArea: 10, mismatch: 1 } }),
  });
  expect(await kindsOf()).toEqual(["closedArea", "protectedSpecies", "mismatch"]);
});

test("the commands load a logbook, print the report and write the longline draft", async () => {
  const position = { lat: -17.141, lon: 178.441 };
  const events = [fish(6, "YFT", { position }), fish(7, "BSH")];
  const { data, author } = await startTrip(events);
  await judge(author, [events[0].id], { count: 2, condition: "dead", lengthCm: 122.5 });
  const ours = ["--data", data, "--vessel", VESSEL];
  const file = put(tempFolder(), "logbook.csv", "date,species,count\n26/03/2025,YFT,2");
  expect((await deckwatch("shore", "logbook", file, ...ours)).stdout).toContain("Loaded 1 haul");
  expect((await deckwatch("shore", "report", ...ours)).stdout).toMatch(
    /Risk 1.6.*\n- Haul 1: Blue shark \(BSH\).*omitted/,
  );
  expect(await deckwatchJson("shore", "trips", "--data", data)).toMatchObject([
    { vessel: VESSEL, unreviewed: 1 },
  ]);
  for (const [args, cause] of [
    [["logbook", `${file}x`], "cannot be read"],
    [["report", "--trip", "9"], "no trip 9"],
  ])
    expect(await deckwatch("shore", ...args, ...ours)).toMatchObject({
      code: 2,
      stderr: expect.stringContaining(cause),
    });

  const { path } = await deckwatchJson("export", "spc-longline", `${file}.json`, ...ours);
  const { draft, em_trip } = JSON.parse(readFileSync(path, "utf8"));
  expect(draft).toContain("claims no compliance");
  const [{ em_set_log, em_catch }] = em_trip[0].em_set;
  expect(em_set_log.map(({ log_type, log_datetime }) => `${log_type} ${log_datetime}`)).toEqual([
    "HS 2025-03-26T06:00:00Z",
    "HE 2025-03-26T07:00:00Z",
  ]);
  expect(em_catch).toMatchObject([
    {
      em_catch_id: "EXAMPLE12025032620250326060000C0001",
      catch_lat: "-1708.460",
      catch_lon: "+17826.460",
      condition_code: "D",
      length: 122.5,
    },
    { species_code: "YFT", catch_analysis_method: expect.stringContaining("humans and AI") },
    {
      species_code: "BSH",
      catch_analysis_method: expect.stringContaining("AI tools only"),
      catch_lat: null,
      fate_code: null,
    },
  ]);
  expect([degreesAndMinutes(8.999_999_9, 3), degreesAndMinutes(-0.05, 2)]).toEqual([
    "+00900.000",
    "-0003.000",
  ]);
});
