// Loads the data from which hauls, trips and reports are made, so that dividing and assessing them is pure.
import { sql } from "kysely";
import { z } from "zod";
import { type Event, type Fate, positionSchema } from "../../agent/protocol/event.ts";
import type { CatchLine } from "../../agent/protocol/record.ts";
import type { Bound, LogbookEntry } from "../../agent/protocol/review/entries.ts";
import type { Named, SpeciesList } from "../../agent/protocol/review/species.ts";
import {
  byStart,
  clipTo,
  joinSpans,
  lengthOf,
  type Span,
  subtract,
  timeSchema,
  totalLength,
} from "../../agent/protocol/time.ts";
import type { Zone } from "../../agent/protocol/zones.ts";
import { standingEntries } from "../record/log.ts";
import { bodiesOf, startsOf } from "../record/placing.ts";
import { type ProgrammeZone, type Rules, rulesOf, speciesOf, zonesOf } from "../record/programme.ts";
import type { Database } from "../store/database.ts";

export interface Fix {
  timeMs: number;
  lat: number;
  lon: number;
}

/** A catch in the record, without its files. */
export interface RecordedCatch extends Named {
  id: string;
  timeMs: number;
  review: CatchLine["review"];
  fate: Fate;
  count: number;
  camera: string | null;
  unmatched: number;
  lat: number | null;
  lon: number | null;
  /** JSON. */
  zones: string | null;
}

export interface Interval extends Span {
  kind: string;
  name: string | null;
}

/** A haul or trip that a reviewer set, with any later correction of the clock applied. */
interface Correction extends Interval {
  id: string;
  isVoid: boolean;
}

interface Incident extends Span {
  kind: string;
  camera: string | null;
  label: string;
}

export interface Facts {
  /** In time order, rejected catches included. */
  catches: RecordedCatch[];
  intervals: Interval[];
  /** In both of these lists, later entries override earlier ones. */
  corrections: Correction[];
  logbooks: LogbookEntry[];
  /** By camera: footage that was examined, and has no gap or fault. In time order. */
  usable: Map<string, Span[]>;
  /** Recordings that do not count as coverage at all. */
  unusable: (Span & { camera: string | null })[];
  recorded: Span[];
  faults: Incident[];
  /** Entries into zones, and exits. */
  passages: Incident[];
  /** The daily reports, by day, and their fixes in time order. */
  reports: Map<string, DailyReport>;
  fixes: Fix[];
  rules: Rules;
  species: SpeciesList;
  zones: ProgrammeZone[];
}

export const FAULT_KINDS = ["gap", "camera-fault"];
const PASSAGE_KINDS = ["zone-entry", "zone-exit"];
/** One recording may end a moment before the next begins. */
const SEAM_MS = 2000;
/** A recording's last frames often go unsampled. */
const UNSAMPLED_SHARE = 0.02;

const { lat, lon } = positionSchema.shape;
const listOf = <T extends z.ZodType>(item: T) => z.array(item).max(200).catch([]);

/** A part that this release cannot read counts as empty. */
export const dailyReportSchema = z.object({
  coverage: listOf(
    z.object({
      camera: z.string(),
      recordedMs: z.number(),
      examinedMs: z.number(),
      usableMs: z.number(),
      pending: z.number(),
      unreadable: z.number(),
      inDoubt: z.number().optional(),
    }),
  ),
  intervals: listOf(z.object({ kind: z.string(), name: z.string(), start: timeSchema, end: timeSchema })),
  track: listOf(z.tuple([z.number(), lat, lon])),
});
export type DailyReport = z.infer<typeof dailyReportSchema>;

export async function factsOf(
  database: Database,
  vessel: string,
  zonesOfBox?: readonly Zone[],
): Promise<Facts> {
  const standing = bodiesOf(database, vessel).clearSelect();
  const [catches, incidents, inIntervals, recordings, reportRows] = await Promise.all([
    database
      .selectFrom("catches")
      .select(["id", "time_ms as timeMs", "review", "species", "fao_code as faoCode", "fate", "count"])
      .select(["camera", "unmatched", "lat", "lon", "zones"])
      .where("vessel", "=", vessel)
      .orderBy("time_ms")
      .orderBy("id")
      .execute(),
    standing
      .select(["kind", "camera", "label", "start_ms as startMs", "end_ms as endMs"])
      .where("kind", "in", [...FAULT_KINDS, ...PASSAGE_KINDS])
      .orderBy("start_ms")
      .execute(),
    standing
      .select(["intervals", sql<number>`max(moment_ms)`.as("lastMs")])
      .where("intervals", "is not", null)
      .groupBy("intervals")
      .execute(),
    database
      .selectFrom("recordings")
      .select(["camera", "start_ms as startMs", "end_ms as endMs", "examined_ms as examinedMs"])
      .where("vessel", "=", vessel)
      .where("start_ms", "is not", null)
      .$narrowType<Span>()
      .execute(),
    database
      .selectFrom("reports")
      .select(["id", "body"])
      .where("vessel", "=", vessel)
      .orderBy("id")
      .execute(),
  ]);
  const reports = new Map(reportRows.map(({ id, body }) => [id, dailyReportSchema.parse(JSON.parse(body))]));
  const faults = incidents.filter(({ kind }) => FAULT_KINDS.includes(kind));
  const cameras = new Set([...recordings, ...catches].flatMap(({ camera }) => camera ?? []));
  const unusable: Facts["unusable"] = [];
  const usable = [...cameras].sort().map((camera): [string, Span[]] => {
    const broken = faults.filter((fault) => fault.camera === camera);
    // If no gap says which part of a recording went unexamined, none of it counts as coverage.
    const isAccountedFor = (one: Span & { examinedMs: number }): boolean => {
      const unexaminedMs =
        lengthOf(one) - one.examinedMs - Math.max(SEAM_MS, lengthOf(one) * UNSAMPLED_SHARE);
      return one.examinedMs > 0 && (unexaminedMs <= 0 || unexaminedMs <= totalLength(clipTo(broken, one)));
    };
    const examined: Span[] = [];
    for (const one of recordings)
      if (one.camera === camera) (isAccountedFor(one) ? examined : unusable).push(one);
    return [camera, joinSpans(examined, SEAM_MS).flatMap((span) => subtract(span, broken))];
  });
  return {
    catches,
    intervals: intervalsFrom(inIntervals, [...reports.values()]),
    corrections: await correctionsOf(database, vessel),
    logbooks: await standingEntries(database, vessel, "logbook"),
    usable: new Map(usable),
    unusable,
    recorded: joinSpans(recordings, SEAM_MS),
    faults,
    passages: incidents.filter(({ kind }) => PASSAGE_KINDS.includes(kind)),
    reports,
    fixes: [...reports].flatMap(([day, report]) => fixesIn(day, report)),
    rules: await rulesOf(database),
    species: await speciesOf(database),
    zones: await zonesOf(database, zonesOfBox),
  };
}

export function fixesIn(day: string, { track }: DailyReport): Fix[] {
  return track.map(([second, lat, lon]) => ({ timeMs: Date.parse(day) + second * 1000, lat, lon }));
}

/** Only a daily report gives an interval's end. Until one arrives, the interval ends at its last event. */
function intervalsFrom(
  events: readonly { intervals: string | null; lastMs: number }[],
  reports: readonly DailyReport[],
): Interval[] {
  const known = new Map<string, Interval>();
  const note = ({ kind, name, start }: Event["intervals"][number], endMs: number): void => {
    const key = JSON.stringify([kind, name, start]);
    const startMs = Date.parse(start);
    // An unnamed interval arrives named by its kind and start, which is of no use in a report.
    const given = name.includes(start.slice(0, 10)) ? null : name;
    known.set(key, {
      kind: kind.toLowerCase(),
      name: given,
      startMs,
      endMs: Math.max(endMs, known.get(key)?.endMs ?? 0),
    });
  };
  for (const { intervals, lastMs } of events)
    for (const one of JSON.parse(intervals ?? "[]")) note(one, lastMs + 1);
  for (const one of reports.flatMap(({ intervals }) => intervals)) note(one, Date.parse(one.end));
  return [...known.values()].sort(byStart);
}

async function correctionsOf(database: Database, vessel: string): Promise<Correction[]> {
  const entries = await standingEntries(database, vessel, "period");
  const hashes = entries.flatMap(({ start, end }) =>
    [start, end].flatMap(({ spot }) => spot?.recording ?? []),
  );
  const starts = await startsOf(database, vessel, hashes);
  const timeOf = ({ time, spot }: Bound): number => {
    const startMs = spot && starts.get(spot.recording);
    return spot && typeof startMs === "number" ? startMs + spot.offsetMs : Date.parse(time);
  };
  return entries.map(({ id, kind, name, isVoid, start, end }) => {
    return { id, kind, name, isVoid, startMs: timeOf(start), endMs: timeOf(end) };
  });
}
