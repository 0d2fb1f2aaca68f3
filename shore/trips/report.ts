// The trip report, and the list of a vessel's trips.
import { sql } from "kysely";
import { type CatchTotal, totalCatches } from "../../agent/protocol/record.ts";
import { speciesKey } from "../../agent/protocol/review/species.ts";
import { isoTime, lengthOf, type Span } from "../../agent/protocol/time.ts";
import { Refusal } from "../errors.ts";
import { linesWithIds, type Picture, pictureOf } from "../record/catches.ts";
import { logOf } from "../record/log.ts";
import { SHOWN_LABEL, standingEvents } from "../review/queries/verdicts.ts";
import type { Database } from "../store/database.ts";
import {
  type Assessment,
  assess,
  type HaulReport,
  type PeriodReport,
  type Trip,
  tripsIn,
  voyageOf,
} from "./assessment.ts";
import type { DailyReport, Facts, Fix, RecordedCatch } from "./facts.ts";
import { DAY_MS, extentOf, type Haul, overlapMs, within } from "./periods.ts";
import type { Risk } from "./risk.ts";

export interface TripSummary extends PeriodReport {
  vessel: string;
  hauls: number;
  catches: number;
  unreviewed: number;
  hasLogbook: boolean;
  /** With the first few reasons. */
  risk: Risk;
}

interface DayReport {
  day: string;
  /** From the vessel's daily report. Null if that has not arrived. */
  coverage: DailyReport["coverage"] | null;
  /** The catches and the totals are both as reviewers left them. */
  catches: CatchTotal[];
  totals: { kind: string; label: string; events: number }[];
}

export interface TripReport extends Omit<Assessment, "hauls"> {
  vessel: string;
  madeAt: string;
  /** How many trips the vessel has. */
  trips: number;
  totals: CatchTotal[];
  /** Counts of the record's catches, and of the review log's entries that came from the vessel's box. */
  review: {
    catches: number;
    reviewed: number;
    added: number;
    rejected: number;
    unmatched: number;
    entriesFromBox: number;
  };
  hauls: (HaulReport & { pictures: (Picture & { species: string | null })[] })[];
  track: Fix[];
  /** The longest faults, in time order. `faultCount` counts them all. */
  faults: { kind: string; label: string; camera: string | null; start: string; end: string }[];
  faultCount: number;
  days: DayReport[];
  logbooks: { id: string; file: string; by: string; at: string }[];
}

/**
 * Chooses a trip by name, else by number, or as a period. "#2" is always a number. The default is the latest
 * trip that has video.
 */
export interface TripChoice {
  trip?: string;
  since?: number;
  until?: number;
}

const MOST = { reasons: 3, faults: 100, picturesOfSpecies: 2, pictures: 200, days: 400 };
const TRACK_STEP_MS = 10 * 60_000;

export async function reportOf(
  database: Database,
  vessel: string,
  facts: Facts,
  choice: TripChoice,
): Promise<TripReport> {
  const { trip, trips } = chooseTrip(vessel, facts, choice);
  const assessment = assess(trip, facts);
  const [hauls, catches] = [haulsIn(trip), catchesIn(trip)];
  const span = extentOf([trip, ...hauls]);
  const [all, pictures] = [
    within(facts.catches, span),
    await picturesOf(database, vessel, hauls, assessment.hauls),
  ];
  const count = (review: RecordedCatch["review"]): number =>
    all.filter((one) => one.review === review).length;
  const faults = facts.faults.filter((fault) => overlapMs(fault, span) > 0);
  const longest = new Set(faults.toSorted((a, b) => lengthOf(b) - lengthOf(a)).slice(0, MOST.faults));
  const places = catches.filter((one): one is RecordedCatch & Fix => one.lat !== null);
  const thinned = new Map(
    places.map(({ timeMs, lat, lon }) => [Math.floor(timeMs / TRACK_STEP_MS), { timeMs, lat, lon }]),
  );
  const logbooks = new Set(
    [...trip.pairings.flatMap(({ logged }) => logged), ...trip.unplaced].map(({ logbook }) => logbook),
  );
  const { entriesFromBox } = await logOf(database, vessel)
    .select(({ fn }) => fn.countAll<number>().as("entriesFromBox"))
    .where("from_box", "=", 1)
    .executeTakeFirstOrThrow();
  return {
    ...{ vessel, madeAt: isoTime(Date.now()), trips: trips.length, ...assessment },
    totals: totalCatches(catches),
    review: {
      ...{
        catches: catches.length,
        reviewed: catches.filter(({ review }) => review !== "unreviewed").length,
      },
      ...{
        added: count("added"),
        rejected: count("rejected"),
        unmatched: all.filter((one) => one.unmatched).length,
      },
      entriesFromBox,
    },
    hauls: assessment.hauls.map((haul, index) => ({ ...haul, pictures: pictures[index] ?? [] })),
    track: [...within(facts.fixes, voyageOf(trip, facts)), ...thinned.values()].sort(
      (a, b) => a.timeMs - b.timeMs,
    ),
    faults: faults
      .filter((fault) => longest.has(fault))
      .map(({ startMs, endMs, ...fault }) => ({ ...fault, start: isoTime(startMs), end: isoTime(endMs) })),
    faultCount: faults.length,
    days: await daysOf(database, vessel, facts, span),
    logbooks: [...logbooks].map(({ id, file, by, at }) => ({ id, file, by, at })),
  };
}

/** The riskiest first. */
export function summariseTrips(vessel: string, facts: Facts): TripSummary[] {
  const summaries = tripsIn(facts).map((trip): TripSummary => {
    const [{ trip: period, risk, hauls }, catches] = [assess(trip, facts), catchesIn(trip)];
    return {
      ...{ vessel, ...period, hauls: hauls.length, catches: catches.length },
      unreviewed: catches.filter(({ review }) => review === "unreviewed").length,
      hasLogbook: hauls.some(({ isLogged }) => isLogged !== null) || trip.unplaced.length > 0,
      risk: { ...risk, reasons: risk.reasons.slice(0, MOST.reasons) },
    };
  });
  return summaries.sort(byRisk);
}

export function haulsIn({ pairings }: Trip): Haul[] {
  return pairings.flatMap(({ hauls }) => hauls).sort((a, b) => a.startMs - b.startMs);
}

function catchesIn(trip: Trip): RecordedCatch[] {
  return haulsIn(trip).flatMap(({ catches }) => catches.filter(({ review }) => review !== "rejected"));
}

export function byRisk(a: TripSummary, b: TripSummary): number {
  return b.risk.rating - a.risk.rating || b.start.localeCompare(a.start);
}

export function chooseTrip(vessel: string, facts: Facts, { trip: wanted, since, until }: TripChoice) {
  const trips = tripsIn(facts);
  if (trips.length === 0) throw new Refusal(404, `Nothing has arrived from ${vessel} to make a trip of.`);
  if (since !== undefined || until !== undefined) {
    const { startMs, endMs } = extentOf(trips);
    const period = { startMs: since ?? startMs, endMs: until ?? endMs };
    if (lengthOf(period) <= 0)
      throw new Refusal(
        400,
        `The period is empty. ${vessel} has trips from ${isoTime(startMs)} to ${isoTime(endMs)}.`,
      );
    return { trip: tripsIn(facts, period)[0] as Trip, trips };
  }
  const trip =
    wanted === undefined
      ? (trips.findLast((one) => facts.recorded.some((span) => overlapMs(span, one) > 0)) ?? trips.at(-1))
      : (trips.find(({ name }) => name === wanted) ??
        trips.find(({ number }) => [`${number}`, `#${number}`].includes(wanted)));
  if (trip) return { trip, trips };
  throw new Refusal(
    404,
    `${vessel} has no trip ${wanted}. Its trips are numbered from 1 to ${trips.length}.`,
  );
}

/** A few pictures of each species for each haul. If there are too many, the riskiest hauls come first. */
async function picturesOf(
  database: Database,
  vessel: string,
  hauls: readonly Haul[],
  reports: readonly HaulReport[],
) {
  const chosen = hauls.map(({ catches }) => {
    const taken = new Map<string, number>();
    return catches.flatMap((one) => {
      const count = taken.get(speciesKey(one)) ?? 0;
      if (one.review === "rejected" || count >= MOST.picturesOfSpecies) return [];
      taken.set(speciesKey(one), count + 1);
      return one.id;
    });
  });
  const riskiest = reports.toSorted((a, b) => b.risk.rating - a.risk.rating);
  const ids = riskiest.flatMap(({ number }) => chosen[number - 1] ?? []).slice(0, MOST.pictures);
  const lines = new Map((await linesWithIds(database, vessel, ids)).map((line) => [line.id, line]));
  return chosen.map((some) =>
    some.flatMap((id) => lines.get(id) ?? []).map((line) => ({ ...pictureOf(line), species: line.species })),
  );
}

async function daysOf(database: Database, vessel: string, facts: Facts, span: Span): Promise<DayReport[]> {
  const first = Math.floor(span.startMs / DAY_MS);
  const count = Math.min(MOST.days, Math.ceil(span.endMs / DAY_MS) - first);
  const day = sql<number>`start_ms / ${sql.lit(DAY_MS)}`;
  const totals = await standingEvents(database, vessel)
    .select(({ fn }) => [day.as("day"), "kind", SHOWN_LABEL.as("shown"), fn.countAll<number>().as("events")])
    .where("start_ms", ">=", first * DAY_MS)
    .where("start_ms", "<", (first + count) * DAY_MS)
    // Catches are counted from the catch record instead, which has each animal once.
    .where("kind", "not in", ["catch", "discard", "crossing"])
    .where(sql<boolean>`coalesce(state, '') <> 'rejected'`)
    .groupBy([day, "kind", SHOWN_LABEL])
    .orderBy("kind")
    .orderBy("shown")
    .execute();
  return Array.from({ length: count }, (_, index) => {
    const startMs = (first + index) * DAY_MS;
    const date = isoTime(startMs).slice(0, 10);
    const catches = within(facts.catches, { startMs, endMs: startMs + DAY_MS });
    return {
      day: date,
      coverage: facts.reports.get(date)?.coverage ?? null,
      catches: totalCatches(catches.filter(({ review }) => review !== "rejected")),
      totals: totals
        .filter((total) => total.day === first + index)
        .map(({ kind, shown, events }) => ({ kind, label: shown, events })),
    };
  });
}
