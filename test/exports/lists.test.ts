import path from "node:path";
import { describe, expect, test } from "vitest";
import { at, exported, filesIn, gap, REJECTED, recording, sighting } from "./sample.ts";

describe("bookmarks", () => {
  test("give the source file, offset, time, label, score and position", async () => {
    const { csv } = await exported("bookmarks", [sighting("a"), gap("b")]);
    expect(csv()).toMatchObject([
      {
        file: "deck/0001.mp4",
        offsetSeconds: "61.5",
        start: at(0),
        label: "fish",
        score: "0.875",
        lon: "-170.25",
      },
      { kind: "gap", file: "", offsetSeconds: "", note: "no recording" },
    ]);
  });

  test("say what the vessel was doing", async () => {
    const intervals = [
      { kind: "trip", name: "7", start: at(-90) },
      { kind: "haul", name: "2", start: at(-9) },
    ];
    const { csv } = await exported("bookmarks", [
      sighting("a", { speedKnots: 2.5, zones: ["A", "B"], intervals }),
    ]);
    expect(csv()).toMatchObject([{ speedKnots: "2.5", zones: "A; B", intervals: "trip 7; haul 2" }]);
  });

  test("are JSON when the name says so, with text as it was", async () => {
    const { json } = await exported("bookmarks", [sighting("a", { label: "=1+1" })], { name: "trip.JSON" });
    expect(json()).toMatchObject([
      { id: "a", label: "=1+1", offsetSeconds: 61.5, durationSeconds: 4, lat: -12.5 },
    ]);
  });

  test.each(["=SUM(A1)", "+1", "-1+1", "@x", "\t=1", " =1", '="a",\n"b"'])(
    "keep %j from being a formula",
    async (label) => {
      const { csv } = await exported("bookmarks", [sighting("a", { label, camera: label })]);
      expect(csv()).toMatchObject([{ label: `'${label}`, camera: `'${label}`, lat: "-12.5" }]);
    },
  );

  test("take the reviewer's label, and leave out what was rejected", async () => {
    const verdict = { ...REJECTED, state: "confirmed", label: "shark" } as const;
    const species = { label: "tuna", score: 0.6 };
    const { csv, report } = await exported("bookmarks", [
      sighting("a", { verdict, species }),
      sighting("b", { verdict: REJECTED }),
    ]);
    expect(csv()).toMatchObject([{ id: "a", label: "shark", species: "", verdict: "confirmed" }]);
    expect(report).toEqual({ exported: 1, leftOut: { "rejected in review": 1 }, failed: [] });
  });
});

test("GeoJSON puts longitude first, and keeps events without a position", async () => {
  const { json } = await exported("geojson", [sighting("a"), gap("b")]);
  expect(json()).toMatchObject({
    type: "FeatureCollection",
    features: [
      { id: "a", geometry: { type: "Point", coordinates: [-170.25, -12.5] }, properties: { label: "fish" } },
      { id: "b", geometry: null },
    ],
  });
});

test("Camio's labels lose no event when two cameras see something at one instant", async () => {
  const { json } = await exported("camio", [
    sighting("a"),
    sighting("b", { camera: "stern", label: "bird" }),
  ]);
  expect(json()).toEqual({
    job_id: null,
    earliest_date: "2025-03-26T14:40:00.000-0000",
    latest_date: "2025-03-26T14:40:00.001-0000",
    labels: {
      "2025-03-26T14:40:00.000-0000": { camera: { name: "deck" }, labels: ["fish"] },
      "2025-03-26T14:40:00.001-0000": { camera: { name: "stern" }, labels: ["bird"] },
    },
  });
});

test.each([
  ["bookmarks", []],
  ["geojson", { type: "FeatureCollection", features: [] }],
  ["camio", { job_id: null, labels: {}, earliest_date: null, latest_date: null }],
] as const)("%s of no events is still JSON", async (format, empty) => {
  expect((await exported(format, [], { name: "out.json" })).json()).toEqual(empty);
});

describe("WebVTT", () => {
  test("an event that spans two recordings has its part in each", async () => {
    const recordings = [recording("deck/1.mp4", 3_598_000, 3_600_000), recording("deck/2.mp4", 0, 2000)];
    const crossing = {
      kind: "crossing",
      direction: "in",
      recordings: [recording("deck/2.mp4", 500, 500)],
    } as const;
    const { text, files } = await exported("webvtt", [
      sighting("a", { recordings }),
      sighting("b", { ...crossing, recordings: [...crossing.recordings] }),
      gap("c"),
    ]);
    expect(files()).toEqual(["deck/1.vtt", "deck/2.vtt"]);
    expect(text("deck/1.vtt")).toBe("WEBVTT\n\na\n00:59:58.000 --> 01:00:00.000\nfish 0.88\n");
    expect(text("deck/2.vtt")).toBe(
      "WEBVTT\n\na\n00:00:00.000 --> 00:00:02.000\nfish 0.88\n\nb\n00:00:00.500 --> 00:00:01.500\ncrossing: fish in 0.88\n",
    );
  });

  test("markup in a label stays text, and a path stays inside the export", async () => {
    const recordings = [recording("../../up.mp4", 0), recording("/etc/a:b.mp4", 0)];
    const { out, text } = await exported("webvtt", [sighting("a", { label: "<b>&\n\n-->", recordings })]);
    expect(filesIn(path.dirname(out))).toEqual(["out/_/_/up.vtt", "out/_/etc/a_b.vtt"]);
    expect(text("_/_/up.vtt")).toBe(
      "WEBVTT\n\na\n00:00:00.000 --> 00:00:04.000\n&lt;b&gt;&amp; --&gt; 0.88\n",
    );
  });

  test("recordings of one name on two drives get a file each", async () => {
    const events = ["a", "b"].map((id) => sighting(id, { recordings: [recording("1.mp4", 0, 10, id)] }));
    expect((await exported("webvtt", events)).files()).toEqual(["1.3e23e8160039.vtt", "1.vtt"]);
  });
});

test("MSEA's config files name CSV files and columns that exist", async () => {
  const readings = { "../depth": -31.5, winch: true, log: "net torn" };
  const events = [sighting("a", { readings }), gap("b", { start: at(10), end: at(70) })];
  const { json, csv } = await exported("msea", events);
  const tables = Object.values<string[]>(json("config.json"))
    .flat()
    .map((file) => json(file));
  expect(tables).toHaveLength(6);
  for (const config of tables) {
    const columns = JSON.stringify(config).match(/(?<=(_column|column_name)":")\w+/g) ?? [];
    expect(Object.keys(csv(config.db_file)[0] ?? {})).toEqual(expect.arrayContaining(columns));
  }
  expect(csv("observations.csv")).toMatchObject([
    { id: "a", timestamp: "2025-03-26T14:40:00Z", label: "fish" },
  ]);
  expect(csv("statuses.csv")).toMatchObject([
    { status: "on", label: "winch" },
    { status: "gap start", timestamp: "2025-03-26T14:40:10Z" },
    { status: "gap end", timestamp: "2025-03-26T14:41:10Z" },
  ]);
  const depth = tables.find(({ configs }) => configs?.[0].measurement_type === "../depth");
  expect(csv(depth.db_file)).toMatchObject([{ value: "-31.5" }]);
  expect(csv("comments.csv")).toMatchObject([{ comment: "log: net torn" }, { comment: "no recording" }]);
  expect(csv("positions.csv")).toMatchObject([{ x: "-170.25", y: "-12.5" }]);
  expect(json("label_tree.json")).toEqual([{ id: 1, name: "fish" }]);
});
