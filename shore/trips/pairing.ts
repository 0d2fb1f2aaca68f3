// Finds the hauls on the video that the logbook's hauls speak of. Skippers round their times, give only the day or
// the time of setting, or only number their hauls.
import type { LogbookEntry, LoggedHaul } from "../../agent/protocol/review/entries.ts";
import { byStart, lengthOf, type Span, widen } from "../../agent/protocol/time.ts";
import { DAY_MS, extentOf, type Haul, HOUR_MS, MINUTE_MS, overlapMs } from "./periods.ts";

export type Logged = LoggedHaul & { logbook: LogbookEntry };

/** What is compared as one. It has several hauls where the logbook does not tell them apart. */
export interface Pairing {
  hauls: Haul[];
  logged: Logged[];
}

const ROUNDING_MS = 10 * MINUTE_MS;
const NEAR_MS = 3 * HOUR_MS;
/** A longline is hauled within a day of being set. */
const SOAK_MS = DAY_MS;

export function spanOf({ start, end }: LoggedHaul): Span | undefined {
  return start === null
    ? undefined
    : { startMs: Date.parse(start), endMs: Math.max(Date.parse(end ?? start), Date.parse(start) + 1) };
}

function periodOf({ hauls, tripTime }: LogbookEntry): Span {
  const spans = hauls.flatMap((haul) => spanOf(haul) ?? []);
  const tripMs = Date.parse(tripTime ?? "");
  return extentOf(tripTime === null ? spans : [...spans, { startMs: tripMs, endMs: tripMs + 1 }]);
}

/** A later logbook replaces what earlier ones say of its period, and all of an earlier reading of the same file. */
export function loggedHauls(logbooks: readonly LogbookEntry[]): Logged[] {
  return logbooks.reduce<Logged[]>((sofar, logbook) => {
    const period = periodOf(logbook);
    const stands = (earlier: Logged): boolean =>
      earlier.logbook.sha256 !== logbook.sha256 &&
      overlapMs(spanOf(earlier) ?? periodOf(earlier.logbook), period) <= 0;
    return [...sofar.filter(stands), ...logbook.hauls.map((haul) => ({ ...haul, logbook }))];
  }, []);
}

/** "Set 07", "H7" and "7" are one name. */
function nameKey(name: string | null): string | undefined {
  return name?.toLowerCase().replace(/^(haul|set|tow|h|s)?[\s#.-]*0*(?=\d+$)/, "");
}

export class Pairings {
  readonly #of: Map<Haul, Pairing>;

  constructor(hauls: readonly Haul[]) {
    this.#of = new Map(hauls.map((haul) => [haul, { hauls: [haul], logged: [] }]));
  }

  get all(): Pairing[] {
    return [...new Set(this.#of.values())].sort((a, b) => byStart(a.hauls[0] as Haul, b.hauls[0] as Haul));
  }

  get hauls(): Haul[] {
    return [...this.#of.keys()].sort(byStart);
  }

  /** Each finds its hauls, or else becomes one, of which there may be no video at all. */
  takeDated(logged: readonly Logged[]): void {
    const dated = logged.flatMap((one) => {
      const span = spanOf(one);
      return span ? [{ one, span }] : [];
    });
    dated.sort((a, b) => byStart(a.span, b.span));
    const hauls = this.hauls;
    const isFree = (haul: Haul): boolean => this.#of.get(haul)?.logged.length === 0;
    const nearest = (span: Span, among: Haul[], reachMs: number): Haul[] =>
      among
        .filter((haul) => overlapMs(haul, span) > -reachMs)
        .sort((a, b) => overlapMs(b, span) - overlapMs(a, span))
        .slice(0, 1);

    // From the surest sign to the weakest, so that a guess never takes a haul that is certainly another's.
    const ways: ((one: Logged, span: Span) => Haul[])[] = [
      (one, span) =>
        nearest(
          span,
          hauls.filter(({ name }) => name !== null && nameKey(name) === nameKey(one.name)),
          SOAK_MS,
        ),
      (one, span) => {
        if (one.isWholeDay) return [];
        const inside = hauls.filter((haul) => overlapMs(haul, span) * 2 >= lengthOf(haul));
        return inside.length > 0 ? inside : nearest(span, hauls, 0);
      },
      (one, span) => (one.isWholeDay ? [] : nearest(span, hauls.filter(isFree), ROUNDING_MS)),
      (one, span) => (one.isWholeDay ? [] : nearest(span, hauls.filter(isFree), NEAR_MS)),
      // A row with a time alone may be of one fish, in a haul that others have found already.
      (one, span) => (one.name === null && one.end === null ? nearest(span, hauls, ROUNDING_MS) : []),
      (one, { startMs }) => {
        const nextMs = dated.find(({ span }) => span.startMs > startMs)?.span.startMs ?? Infinity;
        const isSoaked = (haul: Haul) =>
          startMs <= haul.startMs && haul.startMs < Math.min(nextMs, startMs + SOAK_MS);
        return one.isWholeDay ? [] : hauls.filter((haul) => isFree(haul) && isSoaked(haul)).slice(0, 1);
      },
    ];
    let left = dated;
    for (const way of ways) left = left.filter(({ one, span }) => !this.#pair([one], way(one, span)));

    for (const day of new Set(left.filter(({ one }) => one.isWholeDay).map(({ span }) => span.startMs))) {
      const ofDay = left.filter(({ one, span }) => one.isWholeDay && span.startMs === day);
      const [ones, span] = [ofDay.map(({ one }) => one), extentOf(ofDay.map((entry) => entry.span))];
      const begun = hauls.filter(
        (haul) => isFree(haul) && span.startMs <= haul.startMs && haul.startMs < span.endMs,
      );
      if (begun.length === ones.length)
        for (const [index, one] of ones.entries()) this.#pair([one], [begun[index] as Haul]);
      else this.#pair(ones, begun.length > 0 ? begun : [this.#unseen(ones[0] as Logged, span)]);
    }
    let previous: Haul | undefined;
    for (const { one, span } of left.filter(({ one }) => !one.isWholeDay)) {
      const isNextFish =
        one.name === null && one.end === null && previous && overlapMs(widen(previous, NEAR_MS), span) > 0;
      previous = isNextFish ? previous : this.#unseen(one, span);
      this.#pair([one], [previous as Haul]);
    }
  }

  /** By name, or else by number among a trip's hauls. One with neither is of the whole trip. Gives those left over. */
  takeUndated(logged: readonly Logged[], ofTrip: readonly Haul[]): Logged[] {
    return logged.filter((one) => {
      const key = nameKey(one.name);
      if (key === undefined) return !this.#pair([one], ofTrip);
      const named = ofTrip.find(({ name }) => nameKey(name) === key);
      const numbered = ofTrip[Number(key) - 1];
      const haul = named ?? (numbered?.name === null ? numbered : undefined);
      return !this.#pair([one], haul ? [haul] : []);
    });
  }

  #unseen({ name }: Logged, span: Span): Haul {
    const haul: Haul = { ...span, name, source: "logbook", correction: null, catches: [] };
    this.#of.set(haul, { hauls: [haul], logged: [] });
    return haul;
  }

  /** False if there are no hauls. */
  #pair(logged: readonly Logged[], hauls: readonly Haul[]): boolean {
    const parts = [...new Set(hauls.flatMap((haul) => this.#of.get(haul) ?? []))];
    const joined = {
      hauls: parts.flatMap((part) => part.hauls).sort(byStart),
      logged: [...parts.flatMap((part) => part.logged), ...logged],
    };
    for (const haul of joined.hauls) this.#of.set(haul, joined);
    return hauls.length > 0;
  }
}
