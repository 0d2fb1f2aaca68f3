import { afterEach, expect, onTestFinished, test, vi } from "vitest";
import { Ledger } from "../../agent/ledger/ledger.ts";
import { runIfDue } from "../../agent/service/schedule.ts";
import { Settling } from "../../agent/service/sources/settling.ts";
import { tempFolder } from "../support/folders.ts";

afterEach(() => vi.useRealTimers());

function openLedger() {
  const ledger = Ledger.openForWriting(tempFolder());
  onTestFinished(() => ledger.close());
  return ledger;
}

test("a scheduled job catches up once after downtime, is retried, and survives a clock that jumps", async () => {
  const ledger = openLedger();
  const run = vi.fn();
  const runsAt = async (time: string) => {
    vi.setSystemTime(time);
    run.mockClear();
    await runIfDue(ledger, { name: "job", cron: "0 3 * * *", run }, new AbortController().signal).catch(
      () => {},
    );
    return run.mock.calls.length;
  };
  const expectRuns = async (steps: Record<string, number>) => {
    for (const [time, runs] of Object.entries(steps)) expect(await runsAt(time), time).toBe(runs);
  };
  await expectRuns({ "2025-03-01T02:00Z": 0, "2025-03-01T03:00Z": 1, "2025-03-01T03:01Z": 0 });
  await expectRuns({ "2025-03-09T12:00Z": 1, "2025-03-09T12:01Z": 0 });
  await expectRuns({ "1970-01-01T00:01Z": 0, "2025-03-09T13:00Z": 1 });
  await expectRuns({ "2090-01-01T00:00Z": 1, "2025-03-09T14:00Z": 0, "2025-03-10T03:00Z": 1 });
  run.mockRejectedValueOnce(new Error("the link is down"));
  await expectRuns({ "2025-03-11T03:00Z": 1, "2025-03-11T03:30Z": 0, "2025-03-11T04:00Z": 1 });
});

test("a file has settled once a survey that began long enough after its first sighting finds it unchanged", () => {
  const settling = new Settling(10_000);
  settling.note([1, 2], { startMs: 0, endMs: 4000 });
  settling.note([1, 2], { startMs: 11_000, endMs: 15_000 });
  expect([settling.isReady(1), settling.nextSurveyMs]).toEqual([false, 14_000]);
  settling.note([1, 3], { startMs: 15_000, endMs: 16_000 });
  expect([settling.isReady(1), settling.isReady(3), settling.nextSurveyMs]).toEqual([true, false, 26_000]);
});
