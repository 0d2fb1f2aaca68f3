import { pino } from "pino";
import { expect, onTestFinished, test } from "vitest";
import type { Status } from "../../agent/protocol/status.ts";
import { Reporter } from "../../agent/service/status/reporter.ts";
import { openLedger } from "../uplink/boat.ts";
import { eventually } from "./box.ts";

test("a box that has used up its share of statuses still takes back a safe to remove", async () => {
  const ledger = openLedger();
  const stop = new AbortController();
  const told: boolean[] = [];
  let [safeToRemove, looks] = [true, 0];
  const reporter = new Reporter({
    ledger,
    log: pino({ enabled: false }),
    uplink: {
      publish: async (_: string, { sources }: Status) => told.push(sources[0].safeToRemove),
    } as never,
    intervalMs: 86_400_000,
    pollMs: 1,
    // Each look finds news.
    status: () => {
      reporter.noteChange();
      const source = { root: "/card", state: `state ${looks++}`, safeToRemove };
      return { sources: [source], link: {}, backlog: [] } as never;
    },
  });
  const running = reporter.run(stop.signal);
  onTestFinished(async () => {
    stop.abort();
    await running;
  });

  await eventually(() => expect(looks).toBeGreaterThan(60));
  expect(told).toEqual(Array(41).fill(true));
  safeToRemove = false;
  await eventually(() => expect(told.slice(41)).toEqual([false]));
});
