import { expect, test } from "vitest";
import { listLogs } from "../../agent/ledger/voyage/logs.ts";
import { screen } from "../../agent/voyage/screening.ts";
import { put, tempFolder } from "../support/folders.ts";
import { openBoat, type Point, trackCsv } from "./boat.ts";

/** A steady track at 3°W, on which some fixes have lost their minus sign. */
const track = (count: number, step: number, isWrong: (index: number) => boolean): Point[] =>
  Array.from({ length: count }, (_, index) => [index * step, 47, isWrong(index) ? 3 : -3]);
const droppedFrom = (points: Point[]) => {
  const fixes = points.map(([second, lat, lon]) => ({
    timeMs: second * 1000,
    lat,
    lon,
    speedKnots: null,
    importId: 1,
  }));
  const dropped = screen(fixes);
  return fixes.flatMap((fix, index) => (dropped.has(fix) ? [index] : []));
};
const ring = [
  [2, 46],
  [4, 46],
  [4, 48],
  [2, 48],
];
const zones = put(tempFolder(), "closed.json", JSON.stringify({ type: "Polygon", coordinates: [ring] }));

test.each([[[0]], [[20]], [[39]], [[1]], [[38]], [[0, 1]], [[10, 11, 12]], [[10, 12, 14]]])(
  "wild fixes at %j are dropped, and no others, at any rate of logging",
  (wrong) => {
    for (const step of [1, 60, 3600])
      expect(droppedFrom(track(40, step, (index) => wrong.includes(index))), `${step} s`).toEqual(wrong);
  },
);

test("a fast boat, the 180th meridian and a long passage with the logger off lose nothing", () => {
  const fast = Array.from(
    { length: 50 },
    (_, index): Point => [index * 60, 0, ((359.8 + index * 0.0125) % 360) - 180],
  );
  expect(droppedFrom([...fast, [400_000, 10, -170]])).toEqual([]);
});

test("a lost minus sign is no entry into a closed area, and is counted and named", async () => {
  const boat = await openBoat({ zones });
  boat.write("track.csv", trackCsv(track(30, 120, (index) => index === 10)));
  await boat.scan();
  expect([boat.events(), boat.at(1230).position]).toEqual([[], { lat: 47, lon: -3 }]);
  expect(listLogs(boat.ledger)).toMatchObject([{ fixes: 29, skipped: { impossible: 1 } }]);
  expect(boat.warnings).toEqual([expect.stringContaining("track.csv: dropped 1 impossible fix")]);
});

test("a wild fix in a file of its own is taken back once its neighbours arrive", async () => {
  const boat = await openBoat();
  await boat.addEvent(300);
  for (const minutes of [[5], [3, 4, 6, 7]]) {
    for (const minute of minutes)
      boat.write(`export_gps/boat_20250326_120${minute}00.txt`, `+47.0°,${minute === 5 ? "+" : "-"}3.0°`);
    await boat.scan();
  }
  expect(boat.events()).toMatchObject([{ position: { lat: 47, lon: -3 } }]);
});

test("two logs that disagree give no position, until one is forgotten", async () => {
  const boat = await openBoat({ zones });
  for (const isBuoy of [false, true]) boat.write(`${isBuoy}.csv`, trackCsv(track(30, 60, () => isBuoy)));
  await boat.scan();
  expect([boat.events(), boat.at(600).position]).toEqual([[], null]);
  expect(boat.warnings).toEqual([expect.stringContaining("logs disagree")]);
  await boat.voyage().forget(
    listLogs(boat.ledger)
      .slice(1)
      .map(({ id }) => id),
    new AbortController().signal,
  );
  expect(boat.at(600).position).toEqual({ lat: 47, lon: -3 });
});

test("where a track jumps for good, the crossing is in doubt and no speed is made up", async () => {
  const boat = await openBoat({ zones });
  boat.write("track.csv", trackCsv(track(200, 60, (index) => index >= 100)));
  await boat.scan();
  expect(boat.events()).toMatchObject([{ note: expect.stringContaining("may not have happened") }]);
  expect(boat.at(5950)).toMatchObject({ position: { lon: -3 }, speedKnots: null });
});

test("a new release reads an unchanged log again, unless it was forgotten", async () => {
  const boat = await openBoat();
  for (const name of ["a.csv", "b.csv"]) boat.write(name, trackCsv(track(3, 60, () => false)));
  await boat.scan();
  await boat.voyage().forget(
    listLogs(boat.ledger)
      .slice(1)
      .map(({ id }) => id),
    new AbortController().signal,
  );
  boat.ledger.run("UPDATE logs SET is_stale = 1");
  expect([(await boat.scan()).loaded, (await boat.scan()).loaded, boat.rowsOf("fixes")]).toEqual([1, 0, 3]);
});
