// Checks each haul of a trip against the logbook, the zones and its video coverage.
import type { Position } from "../../agent/protocol/event.ts";
import { clipTo, isoTime, lengthOf, type Span, totalLength, widen } from "../../agent/protocol/time.ts";
import { zonesAt } from "../../agent/protocol/zones.ts";
import { isClosedByName } from "../record/programme.ts";
import { compare, type SpeciesRow, type Video } from "./comparison.ts";
import type { Facts, RecordedCatch } from "./facts.ts";
import { type Logged, loggedHauls, type Pairing, Pairings, spanOf, withTimesRead } from "./pairing.ts";
import {
  DAY_MS,
  extentOf,
  type Haul,
  haulsOf,
  MINUTE_MS,
  overlapMs,
  type Period,
  tripsOf,
  within,
} from "./periods.ts";
import { type Ground, logbookGrounds, protectedGrounds, type Risk, rate, videoGrounds } from "./risk.ts";

export interface Trip extends Period {
  /** From 1, in time order. */
  number: number;
  pairings: Pairing[];
  /** Hauls of the logbook that have no date, and match none of the trip's. */
  unplaced: Logged[];
}

interface CameraCoverage {
  camera: string;
  usableMs: number;
  missingShare: number;
}

export interface PeriodReport {
  number: number;
  /** Its number, if nobody has named it. */
  name: string;
  start: string;
  end: string;
  source: Period["source"];
  correction: string | null;
}

export interface HaulReport extends PeriodReport {
  position: Position | null;
  zones: string[];
  video: Video;
  coverage: CameraCoverage[];
  /** Null where no logbook covers the trip. */
  isLogged: boolean | null;
  species: SpeciesRow[];
  /** The joint comparison of hauls that the logbook does not tell apart. Only the first of them has it. */
  together: { hauls: string[]; species: SpeciesRow[] } | null;
  notes: string[];
  risk: Risk;
}

export interface Assessment {
  trip: PeriodReport;
  risk: Risk;
  hauls: HaulReport[];
  /** The comparison for the whole trip. */
  species: SpeciesRow[];
  coverage: CameraCoverage[];
  zones: { name: string; isClosed: boolean }[];
  notes: string[];
}

/** A haul with estimated ends may have gone on unseen, unless there is video for this long on each side. */
const MARGIN_MS = 30 * MINUTE_MS;
/** Recordings end a frame or two early. */
const WHOLE_SHARE = 0.99;
const ZONE_STEP_MS = 5 * MINUTE_MS;
const CLOSE_ENOUGH_MS = 15 * MINUTE_MS;
const SHARKS = "SKH";

/** A vessel's trips, with their hauls paired with the logbook's. With `period`, that is the only trip. */
export function tripsIn(facts: Facts, period?: Span): Trip[] {
  const hauls = haulsOf(facts);
  const logged = withTimesRead(loggedHauls(facts.logbooks), hauls, facts.species);
  const pairings = new Pairings(hauls);
  pairings.takeDated(logged);
  const startsIn = ({ startMs, endMs }: Span, haul: Span): boolean =>
    startMs <= haul.startMs && haul.startMs < endMs;
  const trips = tripsOf(pairings.hauls, facts);
  const nearestTo = (time: string | null): Period | undefined => {
    const at = { startMs: Date.parse(time ?? ""), endMs: Date.parse(time ?? "") };
    return trips.toSorted((a, b) => overlapMs(b, at) - overlapMs(a, at))[0];
  };
  const undated = logged.filter(({ start }) => start === null);
  const unplaced = trips.map((trip) =>
    pairings.takeUndated(
      undated.filter(({ logbook }) => nearestTo(logbook.tripTime) === trip),
      pairings.hauls.filter((haul) => startsIn(trip, haul)),
      trip,
    ),
  );
  const all = pairings.all;
  const periods: Period[] = period
    ? [{ ...period, name: "chosen period", source: "reviewer", correction: null }]
    : trips;
  return periods.map((trip, index) => ({
    ...trip,
    number: index + 1,
    pairings: all.filter(({ hauls: [first] }) =>
      period ? overlapMs(trip, first as Haul) > 0 : startsIn(trip, first as Haul),
    ),
    unplaced: period ? [] : (unplaced[index] ?? []),
  }));
}

export function assess(trip: Trip, facts: Facts): Assessment {
  const { rules, species: list } = facts;
  const hauls = trip.pairings.flatMap((pairing) => pairing.hauls).sort((a, b) => a.startMs - b.startMs);
  const catches = hauls.flatMap((haul) => haul.catches);
  const logged = [...trip.pairings.flatMap((pairing) => pairing.logged), ...trip.unplaced];
  const hasLogbook = logged.length > 0;
  const isOnTrip = (camera: string): boolean =>
    [
      ...(facts.usable.get(camera) ?? []),
      ...facts.faults.filter((fault) => fault.camera === camera),
      ...facts.unusable.filter((one) => one.camera === camera),
    ].some((span) => overlapMs(span, trip) > 0);
  const catching = new Set(catches.map(({ camera }) => camera));
  const cameras = [...facts.usable.keys()].filter((camera) => catching.has(camera) || isOnTrip(camera));
  // Only cameras that have seen a catch count, if any has: a wheelhouse camera cannot make up for a covered
  // one at the rail.
  const atRail = cameras.filter((camera) => facts.catches.some((one) => one.camera === camera));
  const watching = atRail.length > 0 ? atRail : cameras;
  const periods = new Map(hauls.map((haul, index) => [haul, describe(haul, index + 1)]));
  const isShark = ({ faoCode }: SpeciesRow): boolean => list.lineage(faoCode).includes(SHARKS);

  const assessed = trip.pairings.flatMap((pairing) => {
    const views = pairing.hauls.map((haul) => videoOf(facts, watching, haul, pairing.logged));
    const rows = hasLogbook ? pairing.logged.flatMap((one) => one.rows) : null;
    // If the logbook has more hauls on a day than the video has, the video cannot be whole.
    const isShort = pairing.logged.filter(({ isWholeDay }) => isWholeDay).length > pairing.hauls.length;
    const video = worstOf(views.map((view) => (isShort && view.video === "whole" ? "partial" : view.video)));
    const compared = compare(
      pairing.hauls.flatMap((haul) => haul.catches),
      rows,
      video,
      list,
    );
    const isJoint = pairing.hauls.length > 1;
    const names = pairing.hauls.map((haul) => periods.get(haul)?.name ?? "");

    return pairing.hauls.map((haul, index) => {
      const [view, period] = [views[index] as (typeof views)[number], periods.get(haul) as PeriodReport];
      const standing = haul.catches.filter(({ review }) => review !== "rejected");
      const species = isJoint ? compare(standing, null, view.video, list) : compared;
      const zones = zonesIn(facts, haul, standing);
      const isLogged = hasLogbook ? pairing.logged.length > 0 : null;
      const grounds: Ground[] = [
        ...(isLogged === false && standing.length > 0
          ? [{ kind: "mismatch", level: 3, gravity: 9, text: "It is not in the logbook." } as const]
          : []),
        ...(index === 0 ? [...logbookGrounds(compared, isShark), ...protectedGrounds(compared)] : []),
        ...zones
          .filter((zone) => isClosed(facts, zone))
          .map(
            (zone): Ground => ({ kind: "closedArea", level: 3, text: `It lies in the closed area ${zone}.` }),
          ),
        ...videoGrounds(view.coverage),
      ].map((ground) => ({ ...ground, haul: period.name }));
      const place = [...standing, ...within(facts.fixes, haul)].find(({ lat }) => lat !== null) as
        | Position
        | undefined;
      const report: HaulReport = {
        ...period,
        position: place ? { lat: place.lat, lon: place.lon } : null,
        ...{ zones, video: view.video, coverage: view.coverage, isLogged, species },
        together: isJoint && index === 0 ? { hauls: names, species: compared } : null,
        notes: [
          ...(isJoint
            ? [`The logbook does not tell hauls ${names.join(", ")} apart, so they are compared as one.`]
            : []),
          ...notesOn(haul, pairing, view),
        ],
        risk: rate(grounds, rules.weights),
      };
      return { report, grounds };
    });
  });

  const reports = assessed.map(({ report }) => report).sort((a, b) => a.number - b.number);
  const voyage = voyageOf(trip, facts);
  const fished = new Set(reports.flatMap(({ zones }) => zones));
  const passed = facts.passages
    .filter((passage) => overlapMs(passage, voyage) >= 0)
    .map(({ label }) => label);
  const zones = [...new Set([...fished, ...passed, ...zonesIn(facts, voyage, [])])].sort();
  const coverage = coverageOf(facts, cameras, trip);
  const ofTrip: Ground[] = [
    ...trip.unplaced.map(({ name }): Ground => {
      return {
        kind: "mismatch",
        level: 2,
        text: `The logbook's haul ${name ?? "list"} has no date, and matches no haul on the video.`,
      };
    }),
    ...zones
      .filter((zone) => isClosed(facts, zone) && !fished.has(zone))
      .map(
        (zone): Ground => ({
          kind: "closedArea",
          level: 2,
          text: `The vessel was in the closed area ${zone}.`,
        }),
      ),
    ...videoGrounds(coverage.filter(({ camera }) => watching.includes(camera))),
  ];
  const rows = logged.flatMap((one) => one.rows);
  const strange = new Set(
    rows.map((row) => list.nameOf(row)).flatMap(({ species, faoCode }) => (faoCode ? [] : (species ?? []))),
  );
  const video = worstOf([
    ...reports.map((report) => report.video),
    ...trip.unplaced.map((): Video => "none"),
  ]);
  return {
    trip: describe(trip, trip.number),
    risk: rate([...assessed.flatMap(({ grounds }) => grounds), ...ofTrip], rules.weights),
    hauls: reports,
    species: compare(catches, hasLogbook ? rows : null, video, list),
    coverage,
    zones: zones.map((name) => ({ name, isClosed: isClosed(facts, name) })),
    notes: [
      hauls.length === 0 &&
        "No haul was found in the video that was examined. That says nothing of the rest of the time.",
      hauls.some(({ startMs, endMs }) => startMs < trip.startMs || endMs > trip.endMs) &&
        "A haul that runs past this period is counted whole.",
      !hasLogbook && "No logbook covers this trip, so its catch has not been checked against one.",
      strange.size > 0 &&
        `The logbook names ${[...strange].join(", ")}, which the list of species lacks. An animal that seems omitted may be one of those.`,
    ].filter((note) => note !== false),
  };
}

/** Widens an estimated trip to take in its passages out and home, on which the cameras may have been off. */
export function voyageOf(trip: Period, { rules }: Facts): Span {
  return trip.source === "activity" ? widen(trip, (rules.hauls.tripBreakDays * DAY_MS) / 4) : trip;
}

function describe({ name, startMs, endMs, source, correction }: Period, number: number): PeriodReport {
  return {
    number,
    name: name ?? String(number),
    start: isoTime(startMs),
    end: isoTime(endMs),
    source,
    correction,
  };
}

function coverageOf({ usable }: Facts, cameras: readonly string[], span: Span): CameraCoverage[] {
  return cameras.map((camera) => {
    const usableMs = totalLength(
      clipTo(usable.get(camera)?.filter((one) => overlapMs(one, span) > 0) ?? [], span),
    );
    return { camera, usableMs, missingShare: Math.round((1 - usableMs / lengthOf(span)) * 1e4) / 1e4 };
  });
}

/** A haul's video coverage. The logbook's times extend an estimated haul, where they overlap it. */
function videoOf(facts: Facts, cameras: readonly string[], haul: Haul, logged: readonly Logged[]) {
  const fitting = logged.flatMap((one) => {
    const span = one.end !== null && !one.isWholeDay && !one.isAhead && spanOf(one);
    return span && overlapMs(span, haul) > 0 ? [span] : [];
  });
  const isGuessed = haul.source === "activity" || haul.source === "logbook";
  const known = isGuessed ? extentOf([haul, ...fitting]) : haul;
  const near = isGuessed && fitting.length === 0 ? widen(haul, MARGIN_MS) : known;
  const possible = extentOf([near, ...(isGuessed ? logged.flatMap(({ window }) => window ?? []) : [])]);
  // A fault beside a haul whose ends are not known is taken to be in it.
  const faults = facts.faults.filter(({ camera }) => cameras.includes(camera ?? ""));
  const coverage = coverageOf(facts, cameras, extentOf([known, ...clipTo(faults, possible)]));
  const shares = coverageOf(facts, cameras, possible).map(({ missingShare }) => 1 - missingShare);
  const isBlind =
    haul.catches.length === 0 && coverageOf(facts, cameras, near).every(({ usableMs }) => usableMs === 0);
  const video: Video = isBlind
    ? "none"
    : shares.length > 0 && shares.every((share) => share >= WHOLE_SHARE)
      ? "whole"
      : "partial";
  return { video, coverage, isOpenEnded: video === "partial" && lengthOf(possible) > lengthOf(known) };
}

/** The zones that the vessel named, and those of the programme that its positions lie in. */
function zonesIn({ zones, fixes }: Facts, span: Span, catches: readonly RecordedCatch[]): string[] {
  const named = [...new Set(catches.map((one) => one.zones ?? "[]"))].flatMap((json): string[] =>
    JSON.parse(json),
  );
  const places =
    zones.length > 0 ? [...catches, ...within(fixes, span)].filter(({ lat }) => lat !== null) : [];
  const thinned = new Map(
    places.map((place) => [Math.floor(place.timeMs / ZONE_STEP_MS), place as Position]),
  );
  return [...new Set([...named, ...[...thinned.values()].flatMap((place) => zonesAt(zones, place))])].sort();
}

function isClosed({ zones, rules }: Facts, name: string): boolean {
  return isClosedByName(name, rules) || zones.some((zone) => zone.name === name && zone.isClosed);
}

function worstOf(videos: readonly Video[]): Video {
  const [first = "none"] = videos;
  return videos.every((video) => video === first) ? first : "partial";
}

function notesOn(
  haul: Haul,
  { logged }: Pairing,
  { video, isOpenEnded }: ReturnType<typeof videoOf>,
): string[] {
  const spans = logged.flatMap((one) => (one.isWholeDay ? [] : (spanOf(one) ?? [])));
  const isAhead = logged.some((one) => one.isAhead);
  const apartMs = spans.length > 0 ? -overlapMs(extentOf(spans), haul) : 0;
  return [
    video === "none" && "There is no examined video of this haul, so nothing can be said of its catch.",
    isOpenEnded &&
      "It is not known when this haul began and ended, and video is missing before or after it, so there may have been more catches.",
    isAhead && "The logbook's times fit best as those of setting or towing, before the fish came aboard.",
    !isAhead &&
      apartMs > CLOSE_ENOUGH_MS &&
      `The logbook's time for it lies ${Math.round(apartMs / MINUTE_MS)} min from the video's.`,
    logged.some(({ start, window }) => start === null && !window) &&
      "The logbook gives no date for it, so it was matched by name or number.",
  ].filter((note) => note !== false);
}
