import { clockOf } from "../../ledger/clock.ts";
import { markDescriptionsStale } from "../../ledger/events/drafts.ts";
import type { Ledger } from "../../ledger/ledger.ts";
import { markHoursChanged } from "../../ledger/voyage/hours.ts";
import { rememberLog, saveContents, setWhole } from "../../ledger/voyage/logs.ts";
import { fixIn } from "../../ledger/voyage/observations.ts";
import { corrected, noteOnDate } from "../../voyage/logs/tracks/rollover.ts";
import type { Fix } from "../../voyage/observations.ts";
import { hourOf, Staging } from "./importing.ts";

const GPSD = { sourceId: null, path: Buffer.from("gpsd") };
// Enough to place an event within metres, and it spares the box's flash memory.
const STEP_MS = 5000;

/** Stores fixes as they arrive, as a log with an import for each hour. */
export class LiveTrack {
  private last: { timeMs: number; staging: Staging } | undefined;
  /** What is in doubt about the latest fix. */
  note: string | null = null;

  constructor(
    private readonly ledger: Ledger,
    private readonly reachMs: number,
    private readonly firstYear?: number,
  ) {}

  /** False if the fix follows the last too closely to be kept. */
  add(given: Fix): boolean {
    const { ledger, last, reachMs } = this;
    const era = { nowMs: clockOf(ledger).nowMs, firstYear: this.firstYear };
    const timeMs = corrected(given.timeMs, era);
    if (last && Math.abs(timeMs - last.timeMs) < STEP_MS) return false;
    const staging = last && hourOf(last.timeMs) === hourOf(timeMs) ? last.staging : new Staging(ledger, GPSD);
    // If the transaction fails, the staging's import may be rolled back, so the staging must not be reused.
    this.last = undefined;
    this.note = noteOnDate(given.timeMs, era) ?? null;
    ledger.transaction(() => {
      const id = rememberLog(ledger, GPSD.sourceId, GPSD.path);
      saveContents(ledger, {
        id,
        format: "gpsd",
        observations: 0,
        observationsSha256: null,
        skipped: {},
        note: this.note,
      });
      staging.waiting.push({ ...given, timeMs });
      const added = staging.write();
      if (added) setWhole(ledger, added.id, true);
      markHoursChanged(ledger, [hourOf(timeMs)]);
      const previous = fixIn(ledger, { startMs: timeMs - reachMs, endMs: timeMs }, "last");
      markDescriptionsStale(ledger, {
        startMs: previous?.timeMs ?? timeMs - reachMs,
        endMs: timeMs + reachMs,
      });
    });
    this.last = { timeMs, staging };
    return true;
  }
}
