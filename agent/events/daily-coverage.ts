import { groupBy } from "../platform/collections.ts";
import {
  type CausedSpan,
  clipTo,
  DAY_MS,
  isoTime,
  joinSpans,
  type Span,
  totalLength,
} from "../protocol/time.ts";
import { type Account, findFaultEvents } from "./coverage.ts";

export interface DayCoverage {
  /** A UTC date. */
  day: string;
  /** The time covered by recordings whose length is known. */
  recordedMs: number;
  examinedMs: number;
  /** Examined, and without a camera fault. */
  usableMs: number;
  /** Recordings that start on the day and have not been examined yet, or cannot be. */
  pending: number;
  unreadable: number;
  /** Recordings that start on the day and whose times are in doubt. */
  inDoubt: number;
}

/** What one camera's timeline holds, in UTC. */
export interface CameraTime {
  recordings: Pick<Account, "startMs" | "endMs" | "status" | "isInDoubt">[];
  examined: Span[];
  faults: CausedSpan[];
}

/** One camera's coverage on each UTC day that has a recording, in order. */
export function coverageByDay(time: CameraTime): DayCoverage[] {
  const examinedByDay = byDay(time.examined);
  const faultsByDay = byDay(findFaultEvents(time.faults));
  const begunByDay = groupBy(time.recordings, ({ startMs }) => dayOf(startMs));
  return [...byDay(time.recordings)].map(([dayMs, recorded]) => {
    const [examined, begun] = [examinedByDay.get(dayMs) ?? [], begunByDay.get(dayMs) ?? []];
    const faulty = (faultsByDay.get(dayMs) ?? []).flatMap((fault) => clipTo(examined, fault));
    return {
      day: isoTime(dayMs).slice(0, 10),
      recordedMs: totalLength(recorded),
      examinedMs: totalLength(examined),
      usableMs: totalLength(examined) - totalLength(faulty),
      pending: begun.filter(({ status }) => status === "pending").length,
      unreadable: begun.filter(({ status }) => status === "unreadable").length,
      inDoubt: begun.filter(({ isInDoubt }) => isInDoubt).length,
    };
  });
}

function dayOf(timeMs: number): number {
  return Math.floor(timeMs / DAY_MS) * DAY_MS;
}

/** Joins the spans and cuts them at each midnight. A span of no length still gives its day an entry. */
function byDay(spans: readonly Span[]): Map<number, Span[]> {
  const parts: Span[] = [];
  for (const { startMs, endMs } of joinSpans(spans)) {
    let fromMs = startMs;
    for (; dayOf(fromMs) + DAY_MS < endMs; fromMs = dayOf(fromMs) + DAY_MS)
      parts.push({ startMs: fromMs, endMs: dayOf(fromMs) + DAY_MS });
    parts.push({ startMs: fromMs, endMs });
  }
  return groupBy(parts, ({ startMs }) => dayOf(startMs));
}
