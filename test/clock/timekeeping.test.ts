import fc from "fast-check";
import { expect, test } from "vitest";
import type { Usage } from "../../agent/ledger/outbox/link.ts";
import {
  corroborated,
  type KeptTime,
  resumed,
  ticked,
  verdictOn,
  witnessed,
} from "../../agent/platform/timekeeping.ts";
import { untimeliness } from "../../agent/service/commands/inbox.ts";
import { advance } from "../../agent/uplink/link/budget.ts";

const [MINUTE, HOUR, DAY] = [60_000, 3_600_000, 86_400_000];
const ROLLOVER = 1024 * 7 * DAY;
const floorMs = Date.parse("2026-01-01");
const NOW = Date.parse("2026-03-26T12:00Z");
const [DEAD, AHEAD] = [NOW - 240 * DAY, NOW + 1000 * DAY];

const seen = (timeMs: number): KeptTime => ({ timeMs, systemMs: timeMs, floorMs });
const boot = (kept: KeptTime, systemMs: number) =>
  resumed(kept, { systemMs, floorMs, runningMs: MINUTE, isSameBoot: false });
const run = (kept: KeptTime, ms: number) => ticked(kept, kept.systemMs + ms, ms);
const gps = (kept: KeptTime, timeMs: number) => witnessed(kept, { witness: "gps", timeMs });
const shore = (kept: KeptTime, timeMs: number) => witnessed(kept, { witness: "shore", timeMs });
const dead = boot(seen(NOW - MINUTE), DEAD);
const poisoned = boot(seen(AHEAD), NOW);
const again = (kept: KeptTime, systemMs: number) =>
  resumed(kept, { systemMs, floorMs, runningMs: HOUR, isSameBoot: true });

test.each<[string, KeptTime, string, number]>([
  ["a sound clock is followed after a winter laid up", boot(seen(DEAD), NOW), "unconfirmed", NOW],
  ["a dead clock leaves the time to be counted on", run(dead, HOUR), "unknown", NOW + HOUR],
  ["a first boot is no earlier than the release", boot({ ...seen(0), floorMs: 0 }, DEAD), "unknown", floorMs],
  ["a clock that is decades ahead is not followed", boot(dead, NOW + ROLLOVER), "unknown", NOW + MINUTE],
  ["GPS corrects a dead clock", run(gps(dead, NOW + DAY), HOUR), "wrong", NOW + DAY + HOUR],
  ["shore corrects a clock that is ahead", run(shore(seen(AHEAD), NOW), HOUR), "wrong", NOW + HOUR],
  ["a word holds for the next command", again(shore(dead, NOW), DEAD + HOUR), "wrong", NOW + HOUR],
  ["a word does not outlast the power", boot(shore(dead, NOW), DEAD), "unknown", NOW + MINUTE],
  ["a rollover back is not believed", gps(dead, NOW - ROLLOVER), "unknown", NOW],
  ["a rollover ahead is not believed", gps(seen(NOW), NOW + ROLLOVER), "unconfirmed", NOW],
  ["a witness and the clock outvote another", shore(gps(seen(NOW), NOW), AHEAD), "confirmed", NOW],
  ["also if the other spoke first", gps(shore(seen(NOW), AHEAD), NOW), "confirmed", NOW],
  ["two witnesses do not take turns", shore(gps(dead, NOW), AHEAD), "wrong", NOW],
  ["a witness may correct itself", gps(gps(dead, AHEAD), NOW), "wrong", NOW],
  ["a witness mends a time that was once ahead", shore(poisoned, NOW), "confirmed", NOW],
  ["so does a message dated now", corroborated(poisoned, NOW - 1000), "unconfirmed", NOW],
  ["a message that has waited proves nothing", corroborated(dead, NOW - DAY), "unknown", NOW],
  ["a clock that is set ahead is followed", ticked(dead, NOW + DAY, 1), "unconfirmed", NOW + DAY],
  ["a clock that is set back is followed", ticked(seen(AHEAD), NOW, 1), "unconfirmed", NOW],
  ["but not to before the release", ticked(seen(NOW), DEAD, 1), "unknown", NOW + 1],
  [
    "a release installed under a clock that was ahead is overruled for good",
    resumed(shore({ ...poisoned, floorMs: AHEAD }, NOW), {
      systemMs: NOW + DAY,
      floorMs: AHEAD,
      runningMs: MINUTE,
      isSameBoot: false,
    }),
    "unconfirmed",
    NOW + DAY,
  ],
])("%s", (_, kept, state, timeMs) => {
  expect(verdictOn(kept)).toMatchObject({ state, timeMs });
});

test("however a box with a dead clock reboots, it gets one allowance for each 24 hours of running", () => {
  const life = fc.record({ daysBack: fc.integer({ min: 30, max: 20_000 }), hours: fc.nat(60) });
  fc.assert(
    fc.property(fc.array(life), (lives) => {
      let [kept, ranMs, allowances] = [seen(NOW), 0, 0];
      let usage: Usage = { dayBytes: 1, monthBytes: 1, atMs: NOW };
      const spend = () => {
        usage = advance(usage, kept.timeMs);
        if (usage.dayBytes === 0) allowances++;
        usage.dayBytes = 1;
      };
      for (const { daysBack, hours } of lives) {
        kept = boot(kept, NOW - daysBack * DAY);
        spend();
        for (let hour = 0; hour < hours; hour++) {
          kept = run(kept, HOUR);
          spend();
        }
        ranMs += MINUTE + hours * HOUR;
      }
      expect(allowances).toBe(Math.floor((12 * HOUR + ranMs) / DAY));
    }),
  );
});

test("a command whose age cannot be told is not run, unless it only asks for the status", () => {
  const refusal = (kept: KeptTime, command: object) =>
    untimeliness({ id: "1", command: "pause", ...command }, verdictOn(kept), 24);
  for (const dated of [{ expires: "2026-03-27" }, { issued: "2026-03-26" }])
    expect(refusal(dead, dated)).toContain("does not know the time");
  expect(refusal(seen(NOW), { issued: "2026-06-01" })).toContain("does not know the time");
  expect(refusal(gps(dead, NOW), { expires: "2026-03-25" })).toContain("expired at");
  expect(refusal(gps(dead, NOW), { expires: "2026-03-27" })).toBeUndefined();
  expect(refusal(dead, {})).toBeUndefined();
  expect(refusal(dead, { command: "status", issued: "2026-03-26" })).toBeUndefined();
});
