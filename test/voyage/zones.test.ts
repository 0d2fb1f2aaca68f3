import { expect, test } from "vitest";
import { readZones, zonesAt } from "../../agent/voyage/zones.ts";
import { put, tempFolder } from "../support/folders.ts";
import { at, openBoat, type Point, trackCsv } from "./boat.ts";

const box = (west: number, east: number, half = 1) => [
  [west, -half],
  [east, -half],
  [east, half],
  [west, half],
  [west, -half],
];
const zoneFile = (geometry: object) =>
  put(
    tempFolder(),
    "zones.geojson",
    JSON.stringify({ type: "Feature", properties: { NAME: "Reserve" }, geometry }),
  );
const zones = zoneFile({ type: "Polygon", coordinates: [box(10, 11)] });

/** A fix every 10 s, at the longitude that `lonAt` gives. */
const course = (from: number, to: number, lonAt: (second: number) => number) =>
  trackCsv(
    Array.from(
      { length: (to - from) / 10 },
      (_, step): Point => [from + step * 10, 0.5, lonAt(from + step * 10)],
    ),
  );
const visit = (second: number) => (second >= 3580 && second < 8000 ? 10.01 : 9.99);
const summaryOf = (boat: Awaited<ReturnType<typeof openBoat>>) =>
  boat
    .events()
    .map(({ kind, label, camera, start, zones, note }) => ({ kind, label, camera, start, zones, note }));

test("a zone may cross the 180th meridian, however it is written, and have holes", () => {
  for (const geometry of [
    { type: "Polygon", coordinates: [box(178, -178), box(-179.2, -178.8, 0.5)] },
    { type: "Polygon", coordinates: [box(178, 182), box(180.8, 181.2, 0.5)] },
    { type: "MultiPolygon", coordinates: [[box(178, 180)], [box(-180, -178), box(-179.2, -178.8, 0.5)]] },
  ]) {
    const read = readZones(zoneFile(geometry));
    const isInside = [0, 177, 179, 180, -179.5, -179, -177].map(
      (lon) => zonesAt(read, { lat: 0, lon }).length,
    );
    expect(isInside).toEqual([0, 0, 1, 1, 1, 0, 0]);
  }
});

test("a band round the world, with a hole, holds every other longitude", () => {
  const band = readZones(zoneFile({ type: "Polygon", coordinates: [box(-180, 180), box(5, 6, 0.5)] }));
  expect([-170, 0, 5.5, 170].map((lon) => zonesAt(band, { lat: 0, lon }).length)).toEqual([1, 1, 0, 1]);
});

test("a file that holds no areas in degrees is refused", () => {
  expect(() => readZones(zoneFile({ type: "Point", coordinates: [1, 1] }))).toThrow("must be a Polygon");
  expect(() => readZones(zoneFile({ type: "Polygon", coordinates: [box(500_000, 600_000)] }))).toThrow(
    "WGS 84",
  );
  expect(() => readZones(put(tempFolder(), "zones.kml", "<kml/>"))).toThrow("cannot be read as GeoJSON");
});

test.each(["012", "210", "021", "102"])(
  "entry and exit are the same when logs arrive as %s",
  async (order) => {
    const boat = await openBoat({ zones });
    const logs = [course(0, 3610, visit), course(3610, 7000, visit), course(7000, 9000, visit)];
    for (const index of order) {
      boat.write(`${index}.csv`, logs[Number(index)] ?? "");
      await boat.scan();
    }
    const common = { label: "Reserve", camera: null, note: null };
    expect(summaryOf(boat)).toEqual([
      { ...common, kind: "zone-entry", start: at(3580), zones: ["Reserve"] },
      { ...common, kind: "zone-exit", start: at(8000), zones: [] },
    ]);
  },
);

test("drifting on the boundary, or one wild fix, is no event", async () => {
  const boat = await openBoat({ zones });
  const drift = (second: number) => 10 + Math.sin(second / 200) * 0.0002;
  boat.write(
    "drift.csv",
    course(0, 9000, (second) => (second === 300 ? 10.5 : second < 600 ? 9.99 : drift(second))),
  );
  await boat.scan();
  expect(boat.events()).toEqual([]);
});

test("a crossing during a silence says that its time is in doubt", async () => {
  const boat = await openBoat({ zones });
  boat.write(
    "vms.csv",
    trackCsv([
      [0, 0.5, 9],
      [7200, 0.5, 10.5],
      [14_400, 0.5, 10.6],
    ]),
  );
  await boat.scan();
  expect(summaryOf(boat)).toMatchObject([
    { start: at(7200), note: `it crossed at some time after ${at(0)}` },
  ]);
});

test("zones that are added or taken away later reach the events that were sent", async () => {
  const boat = await openBoat();
  await boat.addEvent(5000);
  boat.write("track.csv", course(0, 9000, visit));
  await boat.scan();
  await boat.restart({ zones });
  await boat.scan();
  expect(boat.events().map(({ kind, zones }) => `${kind} ${zones}`)).toEqual([
    "zone-entry Reserve",
    "sighting Reserve",
    "zone-exit ",
  ]);
  await boat.restart({});
  await boat.scan();
  expect(boat.events()).toMatchObject([{ kind: "sighting", zones: [], revision: 4 }]);
});
