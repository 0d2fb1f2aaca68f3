// A box's events and catches, as those who reviewed them on it left them.
import { listEvents } from "../../ledger/events/events.ts";
import { reviewLog } from "../../ledger/events/review-log.ts";
import type { Ledger } from "../../ledger/ledger.ts";
import { recordingsWithHash } from "../../ledger/recordings/recordings.ts";
import type { Event, ListedEvent } from "../../protocol/event.ts";
import { type CatchLine, linesOf, type Review, verdictsOf } from "../../protocol/record.ts";
import { type Mark, type Spot, standingJudgements } from "../../protocol/review/entries.ts";
import { placeMarks, spotsOf } from "../../protocol/review/marks.ts";
import { usualSpecies } from "../../protocol/review/species.ts";
import { type Span, widen } from "../../protocol/time.ts";
import type { Verdict } from "../../protocol/verdict.ts";

/** Events this far outside a span can still affect the catch record's lines within it. */
const MARGIN_MS = 180_000;

/** The catches and judged events of a span, or of all time, and the judgements about them. */
function contextOf(ledger: Ledger, span?: Span): { events: ListedEvent[]; review: Review } {
  const starts = new Map<string, number | undefined>();
  const startOf = (hash: string): number | undefined => {
    if (!starts.has(hash)) {
      const placed = recordingsWithHash(ledger, hash).find(
        ({ status, placement }) => placement && status !== "duplicate",
      );
      starts.set(hash, placed?.placement?.startMs);
    }
    return starts.get(hash);
  };
  const wide = span && widen(span, MARGIN_MS);
  const isNear = ({ spots, time }: Mark): boolean => {
    const [{ recording, offsetMs }] = spots as [Spot];
    const timeMs = (startOf(recording) ?? Date.parse(time) - offsetMs) + offsetMs;
    return !wide || (wide.startMs <= timeMs && timeMs <= wide.endMs);
  };
  const judgements = standingJudgements(reviewLog(ledger)).filter(({ marks }) => marks.some(isNear));
  const marks = [...new Map(judgements.flatMap((one) => one.marks).map((mark) => [mark.id, mark])).values()];
  const judged = new Set(marks.flatMap(({ spots }) => spots.map(({ recording }) => recording)));

  const events: ListedEvent[] = [];
  for (const kind of new Set(["catch", ...marks.map((mark) => mark.kind)])) {
    for (const event of listEvents(ledger, { kind, sinceMs: wide?.startMs, untilMs: wide?.endMs }))
      if (kind === "catch" || judged.has(spotsOf(event)[0].recording)) events.push(event);
  }
  return {
    events,
    review: { judgements, places: placeMarks(marks, events, startOf), species: usualSpecies },
  };
}

/** The record's lines in time order, with the rejected ones. */
export function reviewedLines(ledger: Ledger, span?: Span): CatchLine<ListedEvent>[] {
  const { events, review } = contextOf(ledger, span);
  return linesOf(events, review)
    .map(({ line }) => line)
    .filter(({ time }) => !span || (span.startMs <= Date.parse(time) && Date.parse(time) < span.endMs));
}

export function reviewedCatches(ledger: Ledger, span?: Span): CatchLine<ListedEvent>[] {
  return reviewedLines(ledger, span).filter(({ review }) => review !== "rejected");
}

/** Gives events their verdicts, if anything was reviewed on this box. The events must start in `span`. */
export function* withVerdicts<T extends Event>(
  ledger: Ledger,
  events: Iterable<T>,
  span?: Span,
): Generator<T & { verdict?: Verdict | null }> {
  if (reviewLog(ledger).length === 0) return yield* events;
  const context = contextOf(ledger, span);
  const verdicts = verdictsOf(context.events, context.review);
  for (const event of events) yield { ...event, verdict: verdicts.get(event.id) ?? null };
}
