// Compares the logbook's catch with the catch that was seen on video, by species.
import { bySpecies, countByFate, type FateCounts } from "../../agent/protocol/record.ts";
import type { LoggedRow } from "../../agent/protocol/review/entries.ts";
import { type Named, type SpeciesList, speciesKey } from "../../agent/protocol/review/species.ts";
import type { RecordedCatch } from "./facts.ts";

/**
 * - `omitted`: it was seen, and nothing in the logbook can stand for it.
 * - `under-logged`, `over-logged`: the logbook has fewer, or more.
 * - `other-fate`: the numbers agree, but not on how many were kept.
 * - `may-agree`: they agree if animals that one side does not name exactly are what the other says.
 * - `unchecked`: the logbook has more, but the video is not whole, so they may have gone unseen.
 */
export type Agreement =
  "agrees" | "may-agree" | "omitted" | "under-logged" | "over-logged" | "other-fate" | "unchecked";

export interface SpeciesRow extends Named {
  isProtected: boolean;
  /** Null with no logbook, or where the logbook gives only a weight. */
  logged: number | null;
  loggedKg: number | null;
  /** Null where the logbook does not say what was kept. */
  loggedRetained: number | null;
  /** The animals in the catch record. Null where there is no video, so none could have been seen. */
  seen: number | null;
  /** Those of them that a reviewer has judged. */
  reviewed: number | null;
  fates: FateCounts;
  /** How well the logbook agrees with the video. Null with no logbook. */
  finding: Agreement | null;
  /** How many animals are not accounted for. `finding` says on which side. */
  difference: number;
}

export type Video = "whole" | "partial" | "none";

interface Tally extends Named {
  seen: RecordedCatch[];
  rows: LoggedRow[];
}

/** `rows` is null where there is no logbook, and empty where it has nothing for these catches. */
export function compare(
  catches: readonly RecordedCatch[],
  rows: readonly LoggedRow[] | null,
  video: Video,
  list: SpeciesList,
): SpeciesRow[] {
  const saysFates = rows?.some(({ fate }) => fate !== null) ?? false;
  const sides = talliesOf(catches, rows ?? [], list).map((tally) => {
    const isWeighed = tally.rows.some(({ count }) => count === null);
    const [seen, logged] = [
      sum(tally.seen.map(({ count }) => count)),
      sum(tally.rows.map(({ count }) => count)),
    ];
    // A weight stands for any number of animals, and for at least one.
    const least = logged + Number(isWeighed);
    const both = Math.min(seen, isWeighed ? Infinity : logged);
    const left = {
      seen: seen - both,
      room: isWeighed ? Infinity : logged - both,
      owed: Math.max(0, least - seen),
    };
    return { tally, seen, logged, isWeighed, left, isVague: false };
  });

  // Next, match the animals that either side names only by group, or not at all. The closest names go first.
  const distance = (seen: Named, logged: Named): number => {
    const [up, down] = [list.lineage(seen.faoCode), list.lineage(logged.faoCode)];
    if (seen.species === null) return 20;
    if (logged.species === null) return list.isProtected(seen.faoCode) ? -1 : 10;
    return Math.max(up.indexOf(logged.faoCode ?? ""), down.indexOf(seen.faoCode ?? ""));
  };
  const pairs = sides
    .flatMap((from) =>
      sides.map((to) => ({ from, to, apart: from === to ? -1 : distance(from.tally, to.tally) })),
    )
    .filter(({ apart }) => apart > 0)
    .sort((a, b) => a.apart - b.apart);
  for (const limit of ["owed", "room"] as const) {
    for (const { from, to } of pairs) {
      const taken = Math.min(from.left.seen, to.left[limit]);
      if (taken === 0) continue;
      from.left.seen -= taken;
      to.left.room -= taken;
      to.left.owed = Math.max(0, to.left.owed - taken);
      from.isVague = to.isVague = true;
    }
  }

  return sides.map(({ tally, seen, logged, isWeighed, left, isVague }): SpeciesRow => {
    const { species, faoCode } = tally;
    const fates = countByFate(tally.seen);
    const kept = tally.rows.filter(({ fate }) => fate === "retained");
    const isFateKnown =
      saysFates && !isWeighed && tally.rows.every(({ fate }) => fate !== null && fate !== "unknown");
    const loggedRetained = isFateKnown ? sum(kept.map(({ count }) => count)) : null;
    const keptApart =
      loggedRetained === null
        ? 0
        : Math.max(0, fates.retained - loggedRetained, loggedRetained - fates.retained - fates.unknown);
    const judge = (): [Agreement, number] => {
      if (left.seen > 0)
        return [left.seen === seen && tally.rows.length === 0 ? "omitted" : "under-logged", left.seen];
      if (left.owed > 0) return [video === "whole" ? "over-logged" : "unchecked", left.owed];
      if (isVague || isWeighed) return ["may-agree", 0];
      return keptApart > 0 ? ["other-fate", keptApart] : ["agrees", 0];
    };
    const [finding, difference] = rows ? judge() : [null, 0];
    const isBlind = video === "none" && seen === 0;
    const reviewed = sum(tally.seen.map(({ review, count }) => (review === "unreviewed" ? 0 : count)));
    return {
      ...{ species, faoCode, isProtected: list.isProtected(faoCode) },
      logged: rows && !isWeighed ? logged : null,
      loggedKg: sum(tally.rows.map(({ weightKg }) => weightKg)) || null,
      loggedRetained,
      seen: isBlind ? null : seen,
      reviewed: isBlind ? null : reviewed,
      ...{ fates, finding, difference },
    };
  });
}

function talliesOf(
  catches: readonly RecordedCatch[],
  rows: readonly LoggedRow[],
  list: SpeciesList,
): Tally[] {
  const tallies = new Map<string, Tally>();
  const tallyOf = ({ species, faoCode }: Named): Tally => {
    const key = speciesKey({ species, faoCode });
    if (!tallies.has(key)) tallies.set(key, { species, faoCode, seen: [], rows: [] });
    return tallies.get(key) as Tally;
  };
  for (const one of catches) if (one.review !== "rejected") tallyOf(one).seen.push(one);
  for (const row of rows) if (row.count || row.weightKg) tallyOf(list.nameOf(row)).rows.push(row);
  return [...tallies.values()].sort(bySpecies);
}

function sum(numbers: readonly (number | null)[]): number {
  return numbers.reduce<number>((total, one) => total + (one ?? 0), 0);
}
