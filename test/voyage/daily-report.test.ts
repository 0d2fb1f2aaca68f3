import { expect, test } from "vitest";
import { queuedReport } from "../../agent/ledger/events/reports.ts";
import { dailyReport, queueDueReports } from "../../agent/pipeline/reports/daily-report.ts";
import { NOON, openBoat, type Point, signal, trackCsv } from "./boat.ts";

const DAY = 86_400;

test("a finished day is reported once, and again only when a late drive changes it", async () => {
  const boat = await openBoat();
  const due = () => queueDueReports(boat.ledger, NOON + 2 * DAY * 1000, signal);
  for (const day of [0, 1, 2]) await boat.addEvent(day * DAY);
  expect(await due()).toEqual(["2025-03-26", "2025-03-27"]);
  expect(await due()).toEqual([]);
  boat.write(
    "track.csv",
    trackCsv([
      [-5 * DAY, 1, 1],
      [DAY, 2.12345678, 3],
    ]),
  );
  await boat.scan();
  expect(await due()).toEqual(["2025-03-21", "2025-03-27"]);
  expect(JSON.parse(queuedReport(boat.ledger, "2025-03-27") ?? "")).toMatchObject({
    totals: [{ kind: "sighting", label: "tuna", events: 1 }],
    track: [[43_200, 2.1235, 3]],
  });
});

test("a bad day with a full track fits in a few kilobytes, and lists its longest faults", async () => {
  const boat = await openBoat();
  const points = Array.from(
    { length: 1440 },
    (_, minute): Point => [minute * 60 - DAY / 2, -17.123456, -179.123456],
  );
  boat.write("track.csv", trackCsv(points));
  await boat.scan();
  for (let fault = 1; fault <= 30; fault++) await boat.addEvent(fault * 100, "black", "camera-fault", fault);
  const report = dailyReport(boat.ledger, "2025-03-26");
  expect(report.totals).toMatchObject([{ label: "black", events: 30, durationMs: 465_000 }]);
  expect(Math.min(...report.faults.map(({ start, end }) => Date.parse(end) - Date.parse(start)))).toBe(
    19_000,
  );
  expect(report.track).toHaveLength(49);
  expect(JSON.stringify(report).length).toBeLessThan(4000);
});
