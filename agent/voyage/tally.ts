import type { Import } from "../ledger/logs.ts";
import type { Sample } from "../ledger/samples.ts";
import type { Span } from "../protocol/time.ts";

const HOUR_MS = 3_600_000;

export function spanOfHour(hour: number): Span {
  return { startMs: hour * HOUR_MS, endMs: (hour + 1) * HOUR_MS };
}

export function hourOf(timeMs: number): number {
  return Math.floor(timeMs / HOUR_MS);
}

/** How many samples there were, and of when. */
export class Tally {
  private readonly totals = { fixes: 0, readings: 0, intervals: 0, startMs: Infinity, endMs: -Infinity };
  private readonly hours = new Set<number>();

  add(sample: Sample): void {
    if ("lat" in sample) this.count("fixes", sample.timeMs, sample.timeMs);
    else if ("value" in sample) this.count("readings", sample.timeMs, sample.timeMs, sample.holdMs);
    else this.count("intervals", sample.startMs, sample.endMs);
  }

  /** Undefined while there are no samples. */
  read(): Omit<Import, "id"> | undefined {
    return this.hours.size > 0 ? { ...this.totals, hours: [...this.hours] } : undefined;
  }

  private count(kind: "fixes" | "readings" | "intervals", startMs: number, endMs: number, holdMs = 0): void {
    const { totals } = this;
    totals[kind]++;
    totals.startMs = Math.min(totals.startMs, startMs);
    totals.endMs = Math.max(totals.endMs, endMs);
    for (let hour = hourOf(startMs); hour <= hourOf(endMs + holdMs); hour++) this.hours.add(hour);
  }
}
