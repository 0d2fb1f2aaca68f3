import type { Event } from "../protocol/event.ts";
import { type Verdict, withVerdictApplied } from "../protocol/verdict.ts";

interface LabelTotal {
  kind: string;
  label: string;
  events: number;
  durationMs: number;
  /** Only for crossings. */
  in?: number;
  out?: number;
  retained?: number;
  discarded?: number;
}

/**
 * Totals after reviewers' verdicts, sorted by kind and then label. A species, where one was named, replaces
 * the label. A discard is counted once, at its inward crossing.
 */
export function totalByLabel(events: Iterable<Event & { verdict?: Verdict | null }>): LabelTotal[] {
  const totals = new Map<string, LabelTotal>();
  for (const event of events) {
    if (event.verdict?.state === "rejected") continue;
    const { kind, start, end, direction, fate, ...named } = withVerdictApplied(event);
    const label = named.species?.label ?? named.label;
    const key = `${kind} ${label}`;
    const counts = kind === "crossing" ? { in: 0, out: 0, retained: 0, discarded: 0 } : {};
    const total = totals.get(key) ?? { kind, label, events: 0, durationMs: 0, ...counts };
    totals.set(key, total);
    total.events++;
    total.durationMs += Date.parse(end) - Date.parse(start);
    const isSettled = direction === "in" && (fate === "retained" || fate === "discarded");
    for (const count of [direction, isSettled && fate]) if (count) total[count] = (total[count] ?? 0) + 1;
  }
  return [...totals].sort(([a], [b]) => (a < b ? -1 : 1)).map(([, total]) => total);
}
