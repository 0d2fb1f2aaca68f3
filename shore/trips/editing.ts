// What a reviewer can tell Deckwatch about a trip: its logbook, and where its hauls begin and end.
import { z } from "zod";
import type { Bound, LogbookEntry, LoggedHaul } from "../../agent/protocol/review/entries.ts";
import { isoTime } from "../../agent/protocol/time.ts";
import { Refusal } from "../errors.ts";
import { type Author, act } from "../record/acts.ts";
import { labelSchema } from "../record/judging.ts";
import { spotAt } from "../record/lookup.ts";
import { assess, tripsIn } from "./assessment.ts";
import { compare, type SpeciesRow } from "./comparison.ts";
import { factsOf } from "./facts.ts";
import { loggedHauls, spanOf } from "./pairing.ts";
import { DAY_MS, extentOf } from "./periods.ts";
import { chooseTrip } from "./report.ts";
import type { Reason } from "./risk.ts";

/** A logbook as it was read from its file. */
export interface Logbook {
  file: string;
  sha256: string;
  hauls: LoggedHaul[];
  /** What was passed over or assumed. */
  notes: string[];
}

export interface LogbookOutcome {
  /** The entry of the review log. Null for a dry run. */
  id: string | null;
  hauls: number;
  /** `matched` hauls were found on the video, and `replaced` hauls of earlier logbooks are superseded. */
  matched: number;
  replaced: number;
  start: string | null;
  end: string | null;
  species: Pick<SpeciesRow, "species" | "faoCode" | "logged" | "loggedKg">[];
  notes: string[];
  /** Where the logbook disagrees with the video. */
  mismatches: Reason[];
}

export const periodSchema = z.strictObject({
  kind: z.enum(["haul", "trip"]),
  name: labelSchema.nullable().default(null),
  start: z.iso.datetime({ offset: true }),
  end: z.iso.datetime({ offset: true }),
  isVoid: z.boolean().default(false),
});

/** Loads a logbook. Hauls without a date go to `trip`, or by default to the latest trip. */
export async function takeLogbook(
  author: Author,
  { notes, ...logbook }: Logbook,
  { trip, dryRun }: { trip?: string; dryRun?: boolean },
): Promise<LogbookOutcome> {
  const before = await factsOf(author.database, author.vessel);
  const home = logbook.hauls.some(({ start }) => start === null)
    ? chooseTrip(author.vessel, before, { trip }).trip
    : undefined;
  const tripTime = home ? isoTime(Math.round((home.startMs + home.endMs) / 2)) : null;
  const draft = { type: "logbook", ...logbook, tripTime } as const;
  const [id = null] = dryRun ? [] : await act(author, async () => [draft]);

  const entry: LogbookEntry = { ...draft, id: id ?? "", by: author.by, at: isoTime(Date.now()) };
  const facts = { ...before, logbooks: [...before.logbooks, entry] };
  const isOurs = (one: { logbook: LogbookEntry }): boolean => one.logbook === entry;
  const trips = tripsIn(facts).filter(({ pairings, unplaced }) =>
    [...pairings.flatMap(({ logged }) => logged), ...unplaced].some(isOurs),
  );
  const seen = trips.flatMap(({ pairings }) =>
    pairings.filter(({ hauls }) => hauls[0]?.source !== "logbook"),
  );
  const spans = logbook.hauls.flatMap((haul) => spanOf(haul) ?? []);
  const totals = compare(
    [],
    logbook.hauls.flatMap(({ rows }) => rows),
    "none",
    facts.species,
  );
  const strange = totals.flatMap(({ species, faoCode }) =>
    faoCode === null && species !== null ? `"${species}"` : [],
  );
  return {
    id,
    hauls: logbook.hauls.length,
    matched: seen.flatMap(({ logged }) => logged).filter(isOurs).length,
    replaced: loggedHauls(before.logbooks).length + logbook.hauls.length - loggedHauls(facts.logbooks).length,
    start: spans.length > 0 ? isoTime(extentOf(spans).startMs) : null,
    end: spans.length > 0 ? isoTime(extentOf(spans).endMs) : null,
    species: totals.map(({ species, faoCode, logged, loggedKg }) => ({ species, faoCode, logged, loggedKg })),
    notes: [
      ...notes,
      ...(home ? [`Hauls without a date are taken to be of trip ${home.name ?? home.number}.`] : []),
      ...(strange.length > 0
        ? [`Not in the list of species, and kept as written: ${strange.join(", ")}.`]
        : []),
    ],
    mismatches: trips.flatMap((one) =>
      assess(one, facts).risk.reasons.filter(({ kind }) => kind === "mismatch"),
    ),
  };
}

/**
 * Sets a haul or trip. A haul's ends are tied to its catches' footage, so they move if that camera's clock is
 * corrected. A trip's ends do not.
 */
export function setPeriod(
  author: Author,
  { start, end, ...period }: z.infer<typeof periodSchema>,
): Promise<string[]> {
  const [{ vessel }, startMs, endMs] = [author, Date.parse(start), Date.parse(end)];
  if (endMs <= startMs) throw new Refusal(400, "The end must be later than the start.");
  return act(author, async (database) => {
    const caught = await database
      .selectFrom("catches")
      .select("camera")
      .where("vessel", "=", vessel)
      .where((where) => where.between("time_ms", startMs, endMs))
      .limit(1)
      .executeTakeFirst();
    const camera = period.kind === "haul" && caught?.camera;
    const boundAt = async (timeMs: number): Promise<Bound> => ({
      time: isoTime(timeMs),
      spot: (camera && (await spotAt(database, { vessel, camera, timeMs, reachMs: DAY_MS }))) || null,
    });
    return [{ type: "period", ...period, start: await boundAt(startMs), end: await boundAt(endMs) }];
  });
}
