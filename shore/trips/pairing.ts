// Pairs the logbook's hauls with the hauls on the video. Skippers round their times, give only the day or the
// time of setting, or only number their hauls.

import type { LogbookEntry, LoggedHaul } from "../../agent/protocol/review/entries.ts";
import type { SpeciesList } from "../../agent/protocol/review/species.ts";
import { byStart, lengthOf, type Span, shift, widen } from "../../agent/protocol/time.ts";
import { compare } from "./comparison.ts";
import { DAY_MS, extentOf, type Haul, HOUR_MS, MINUTE_MS, overlapMs } from "./periods.ts";

export type Logged = LoggedHaul & {
  logbook: LogbookEntry;
  /** Its logbook's times are of setting or towing, and the fish come aboard after them. */
  isAhead?: boolean;
  /** When its fish may have come aboard, if that is wider than the hauls that it was paired with. */
  window?: Span;
};

/** Hauls and logbook entries that are compared as one. There are several hauls if the logbook lumps them. */
export interface Pairing {
  hauls: Haul[];
  logged: Logged[];
}

type Interpretation = { read: Logged[]; misfit: number };

const ROUNDING_MS = 10 * MINUTE_MS;
const NEAR_MS = 3 * HOUR_MS;
/** A longline is hauled within a day of being set. */
const SOAK_MS = DAY_MS;
/** Times are read as those of setting only if that cuts the misfit to below this share. */
const CLEARLY_BETTER = 0.8;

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

/** A later logbook replaces earlier ones' hauls in its period, and all of an earlier load of its file. */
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

/**
 * A logbook seldom says whether its times are of hauling, or of the setting or towing before that. Each
 * logbook is tried both ways as a whole, so that no single entry can pick the haul that suits its figures.
 */
export function withTimesRead(
  logged: readonly Logged[],
  hauls: readonly Haul[],
  list: SpeciesList,
): Logged[] {
  return [...new Set(logged.map(({ logbook }) => logbook))].flatMap((logbook) => {
    const period = periodOf(logbook);
    const near = hauls.filter(
      (haul) => overlapMs(haul, { ...period, endMs: period.endMs + SOAK_MS }) > -NEAR_MS,
    );
    const [asHauled, asSet] = [false, true].map((isAhead) => {
      const read = logged.filter((one) => one.logbook === logbook).map((one) => ({ ...one, isAhead }));
      const trial = new Pairings(near);
      trial.takeDated(read);
      const misfit = trial.all
        .flatMap(({ hauls, logged }) =>
          compare(
            hauls.flatMap(({ catches }) => catches),
            logged.flatMap(({ rows }) => rows),
            "whole",
            list,
          ),
        )
        .reduce((sum, { difference }) => sum + difference, 0);
      return { read, misfit };
    }) as [Interpretation, Interpretation];
    return (asSet.misfit < CLEARLY_BETTER * asHauled.misfit ? asSet : asHauled).read;
  });
}

export class Pairings {
  private readonly of: Map<Haul, Pairing>;

  constructor(hauls: readonly Haul[]) {
    this.of = new Map(hauls.map((haul) => [haul, { hauls: [haul], logged: [] }]));
  }

  get all(): Pairing[] {
    return [...new Set(this.of.values())].sort((a, b) => byStart(a.hauls[0] as Haul, b.hauls[0] as Haul));
  }

  get hauls(): Haul[] {
    return [...this.of.keys()].sort(byStart);
  }

  /** Pairs each dated entry with hauls. An entry that matches none becomes a haul, perhaps with no video. */
  takeDated(logged: readonly Logged[]): void {
    const dated = logged.flatMap((one) => {
      const span = spanOf(one);
      // What was set on one day is hauled on the next.
      return span ? [{ one, span: one.isAhead && one.isWholeDay ? shift(span, DAY_MS) : span }] : [];
    });
    dated.sort((a, b) => byStart(a.span, b.span));
    const nextAfter = ({ startMs }: Span): Span =>
      dated.find(({ span }) => span.startMs > startMs)?.span ?? shift({ startMs, endMs: startMs }, SOAK_MS);
    const hauls = this.hauls;
    const isFree = (haul: Haul): boolean => this.of.get(haul)?.logged.length === 0;
    const nearest = (span: Span, among: Haul[], reachMs: number): Haul[] =>
      among
        .filter((haul) => overlapMs(haul, span) > -reachMs)
        .sort((a, b) => overlapMs(b, span) - overlapMs(a, span))
        .slice(0, 1);

    type Matcher = (one: Logged, span: Span) => Haul[];
    const byName: Matcher = (one, span) =>
      nearest(
        span,
        hauls.filter(({ name }) => name !== null && nameKey(name) === nameKey(one.name)),
        SOAK_MS,
      );
    /**
     * The first free haul that begins between this entry's end and the next entry's end, within a day. A
     * tow's catch is sorted during the next tow.
     */
    const afterwards: Matcher = (_one, span) => {
      const [fromMs, untilMs] = [
        span.endMs - ROUNDING_MS,
        Math.min(nextAfter(span).endMs - ROUNDING_MS, span.endMs + SOAK_MS),
      ];
      return hauls
        .filter((haul) => isFree(haul) && fromMs <= haul.startMs && haul.startMs < untilMs)
        .slice(0, 1);
    };
    // The surest matches come first, so that a guess never takes a haul that is certainly another entry's.
    const meanwhile: Matcher[] = [
      (_one, span) => {
        const inside = hauls.filter((haul) => overlapMs(haul, span) * 2 >= lengthOf(haul));
        return inside.length > 0 ? inside : nearest(span, hauls, 0);
      },
      (_one, span) => nearest(span, hauls.filter(isFree), ROUNDING_MS),
      (_one, span) => nearest(span, hauls.filter(isFree), NEAR_MS),
      // An entry with no end may be for one fish, in a haul that other entries have already matched.
      (one, span) => (one.end === null ? nearest(span, hauls, ROUNDING_MS) : []),
    ];
    let left = dated.filter(({ one, span }) => !this.pair([one], byName(one, span)));
    for (const matcher of [...meanwhile, afterwards]) {
      const applies = (one: Logged): boolean => !one.isWholeDay && (matcher === afterwards || !one.isAhead);
      left = left.filter(({ one, span }) => !(applies(one) && this.pair([one], matcher(one, span))));
    }
    for (const { one, span } of left) {
      const endMs = Math.max(span.endMs + NEAR_MS, Math.min(nextAfter(span).startMs, span.startMs + SOAK_MS));
      one.window = one.isWholeDay ? span : { ...span, endMs };
    }

    for (const day of new Set(left.filter(({ one }) => one.isWholeDay).map(({ span }) => span.startMs))) {
      const ofDay = left.filter(({ one, span }) => one.isWholeDay && span.startMs === day);
      const [ones, span] = [ofDay.map(({ one }) => one), extentOf(ofDay.map((entry) => entry.span))];
      const begun = hauls.filter(
        (haul) => isFree(haul) && span.startMs <= haul.startMs && haul.startMs < span.endMs,
      );
      if (begun.length === ones.length)
        for (const [index, one] of ones.entries()) this.pair([one], [begun[index] as Haul]);
      else this.pair(ones, begun.length > 0 ? begun : [this.unseen(ones[0] as Logged, span)]);
    }
    let previous: Haul | undefined;
    for (const { one, span } of left.filter(({ one }) => !one.isWholeDay)) {
      const isNextFish =
        one.name === null && one.end === null && previous && overlapMs(widen(previous, NEAR_MS), span) > 0;
      previous = isNextFish ? previous : this.unseen(one, span);
      this.pair([one], [previous as Haul]);
    }
  }

  /**
   * Pairs undated entries by name, or else by number if the video has as many hauls. Failing both, they are
   * paired with the whole trip. Returns the entries left unpaired because the trip has no hauls.
   */
  takeUndated(logged: readonly Logged[], ofTrip: readonly Haul[], trip: Span): Logged[] {
    const named = logged.map(({ name }) =>
      ofTrip.find((haul) => name !== null && nameKey(haul.name) === nameKey(name)),
    );
    const numbered = logged.map(({ name }) =>
      logged.length === ofTrip.length ? ofTrip[Number(nameKey(name)) - 1] : undefined,
    );
    const hauls = [named, numbered].find((found) => found.every(Boolean));
    if (!hauls)
      return this.pair(
        logged.map((one) => ({ ...one, window: trip })),
        logged.length > 0 ? ofTrip : [],
      )
        ? []
        : [...logged];
    for (const [index, one] of logged.entries()) this.pair([one], [hauls[index] as Haul]);
    return [];
  }

  private unseen({ name }: Logged, span: Span): Haul {
    const haul: Haul = { ...span, name, source: "logbook", correction: null, catches: [] };
    this.of.set(haul, { hauls: [haul], logged: [] });
    return haul;
  }

  /** False if there are no hauls. */
  private pair(logged: readonly Logged[], hauls: readonly Haul[]): boolean {
    const parts = [...new Set(hauls.flatMap((haul) => this.of.get(haul) ?? []))];
    const joined = {
      hauls: parts.flatMap((part) => part.hauls).sort(byStart),
      logged: [...parts.flatMap((part) => part.logged), ...logged],
    };
    for (const haul of joined.hauls) this.of.set(haul, joined);
    return hauls.length > 0;
  }
}
