// The ledger's rows of companions, their entries in the chain, and what events list of them.

import { appendEntry } from "../ledger/chain/chain.ts";
import { markDescriptionsStale } from "../ledger/events/drafts.ts";
import type { Ledger } from "../ledger/ledger.ts";
import { groupBy } from "../platform/collections.ts";
import { type CompanionsEntry, sha256OfJson } from "../protocol/chain.ts";
import type { Companion, CompanionFile } from "../protocol/companions.ts";
import type { Event } from "../protocol/event.ts";
import { isoTime, joinSpans, type Span } from "../protocol/time.ts";
import { pathText } from "../sources/source.ts";
import type { FoundCompanion } from "./kinds.ts";
import type { Origin } from "./naming.ts";

/** A companion that has been read. The migration that makes its table explains the fields. */
export interface ReadCompanion extends FoundCompanion, Origin {
  sourceId: number;
  bytes: number;
  modifiedMs: number;
  sha256: string;
  problem: string | null;
  /** A photo's `Taken`, as JSON. */
  taken: string | null;
  namingKey: string;
}

export interface StoredCompanion extends ReadCompanion {
  id: number;
  batch: number;
  gone: 0 | 1;
  /** Where its source was last seen. */
  root: string;
}

export interface CompanionTotals {
  files: number;
  /** The companions that no event can list, since their time is unknown. */
  untimed: number;
  damaged: number;
  /** The damaged files that belong to the trip, since they have a time or annotate another file. */
  damagedWithTime: number;
}

const SELECT = `
  SELECT id, source_id AS sourceId, (SELECT root FROM sources WHERE id = source_id) AS root, path, bytes,
    modified_ms AS modifiedMs, gone, sha256, kind, annotates, problem, taken, naming_key AS namingKey, device,
    time_ms AS timeMs, note, batch
  FROM companions`;

/** Companions this close in time have their events looked up together. */
const NEAR_MS = 60_000;

/** In time order, with those that have no time last. */
export function allCompanions(ledger: Ledger): IterableIterator<StoredCompanion> {
  return ledger.iterate(`${SELECT} ORDER BY time_ms IS NULL, time_ms, path, id`);
}

/** The companion that is now at a path. */
export function companionAt(ledger: Ledger, sourceId: number, path: Buffer): StoredCompanion | undefined {
  return ledger.get(`${SELECT} WHERE source_id = ? AND path = ? AND NOT gone`, sourceId, path);
}

export function companionsWithHash(ledger: Ledger, sha256: string): StoredCompanion[] {
  return ledger.all(`${SELECT} WHERE sha256 = ? AND NOT gone`, sha256);
}

/** The ids of the companions that are now on a source, keyed by their paths in hex. */
export function companionIdsOn(ledger: Ledger, sourceId: number): Map<string, number> {
  const sql = "SELECT lower(hex(path)), id FROM companions WHERE source_id = ? AND NOT gone";
  return new Map(ledger.arrays<[string, number]>(sql, sourceId));
}

export function companionTotals(ledger: Ledger, sourceId: number): CompanionTotals {
  return ledger.get(
    `SELECT count(*) AS files, total(time_ms IS NULL AND annotates IS NULL) AS untimed,
       count(problem) AS damaged, total(problem NOT NULL AND coalesce(time_ms, annotates) NOT NULL) AS damagedWithTime
     FROM companions WHERE source_id = ? AND NOT gone`,
    sourceId,
  ) as CompanionTotals;
}

/** Stores files of one source in the place of whatever lay at their paths, and signs them with one entry. */
export function addCompanions(ledger: Ledger, files: readonly ReadCompanion[]): void {
  if (files.length === 0) return;
  ledger.transaction(() => {
    const { batch } = ledger.get("SELECT coalesce(max(id), 0) + 1 AS batch FROM companions") as {
      batch: number;
    };
    for (const file of files) {
      ledger.run("UPDATE companions SET gone = 1 WHERE source_id = @sourceId AND path = @path", file);
      ledger.run(
        `INSERT INTO companions (source_id, path, bytes, modified_ms, sha256, kind, annotates, problem, taken,
           naming_key, device, time_ms, note, batch)
         VALUES (@sourceId, @path, @bytes, @modifiedMs, @sha256, @kind, @annotates, @problem, @taken,
           @namingKey, @device, @timeMs, @note, @batch)`,
        { ...file, batch },
      );
    }
    appendEntry(ledger, entryOfBatch(batch, files), true);
    markEventsStale(ledger, files);
  });
}

/** One entry signs a whole batch, since an entry for each of 100,000 photos would fill a satellite link. */
export function entryOfBatch(batch: number, files: readonly ReadCompanion[]): CompanionsEntry {
  const facts = files.map(({ sourceId, path, bytes, sha256 }) => [
    sourceId,
    path.toString("hex"),
    bytes,
    sha256,
  ]);
  return { kind: "companions", id: `companions-${batch}`, files: files.length, sha256: sha256OfJson(facts) };
}

/** Stores the kinds, devices and times that changed with the naming settings or the neighbouring files. */
export function updateCompanions(
  ledger: Ledger,
  changes: readonly { before: StoredCompanion; after: StoredCompanion }[],
): void {
  if (changes.length === 0) return;
  ledger.transaction(() => {
    for (const { after } of changes) {
      ledger.run(
        `UPDATE companions SET kind = @kind, annotates = @annotates, naming_key = @namingKey, device = @device,
           time_ms = @timeMs, note = @note WHERE id = @id`,
        after,
      );
    }
    markEventsStale(
      ledger,
      changes.flatMap(({ before, after }) => [before, after]),
    );
  });
}

/** Events still list a companion that is gone, so that a recorder that deletes old files revises no event. */
export function markGone(ledger: Ledger, ids: readonly number[]): void {
  if (ids.length > 0)
    ledger.run(
      "UPDATE companions SET gone = 1 WHERE id IN (SELECT value FROM json_each(?))",
      JSON.stringify(ids),
    );
}

function markEventsStale(ledger: Ledger, files: readonly ReadCompanion[]): void {
  const times = files.flatMap(
    ({ sourceId, annotates, timeMs }) =>
      (annotates ? companionAt(ledger, sourceId, annotates)?.timeMs : timeMs) ?? [],
  );
  const instants = times.map((timeMs) => ({ startMs: timeMs, endMs: timeMs }));
  for (const span of joinSpans(instants, NEAR_MS)) markDescriptionsStale(ledger, span);
}

/** The fields in which an event lists the companions in its span. Both are absent if there are none. */
export function companionsIn(
  ledger: Ledger,
  span: Span,
  most: number,
): Pick<Event, "companions" | "unlistedCompanions"> {
  const rows = ledger.all<StoredCompanion>(
    `${SELECT} WHERE time_ms BETWEEN @startMs AND @endMs ORDER BY time_ms, id`,
    { startMs: span.startMs, endMs: span.endMs },
  );
  // Of a file's versions, the latest is listed. Of its copies under other paths, the first found is listed.
  const latest = new Map(
    rows.map((row) => [`${row.timeMs} ${row.sourceId} ${row.path.toString("hex")}`, row]),
  );
  const distinct = [...groupBy(latest.values(), ({ timeMs, sha256 }) => `${timeMs} ${sha256}`).values()].map(
    ([first]) => first as StoredCompanion,
  );
  if (distinct.length === 0) return {};
  const companions = thinned(distinct, most).map((row) => describe(ledger, row));
  return { companions, unlistedCompanions: distinct.length - companions.length || undefined };
}

/**
 * Picks at most `most` rows, spread over the span. Each device and kind gets a share, so that one device's
 * many photos do not crowd out another's files.
 */
function thinned(rows: readonly StoredCompanion[], most: number): StoredCompanion[] {
  const groups = [...groupBy(rows, ({ kind, device }) => `${kind} ${device}`).values()];
  const kept = new Set<StoredCompanion | undefined>();
  for (const [index, group] of groups.sort((a, b) => a.length - b.length).entries()) {
    const share = Math.min(group.length, Math.ceil((most - kept.size) / (groups.length - index)));
    for (let step = 0; step < share; step++)
      kept.add(group[Math.floor(((step + 0.5) * group.length) / share)]);
  }
  return rows.filter((row) => kept.has(row));
}

function describe(ledger: Ledger, row: StoredCompanion): Companion {
  const annotations = ledger.all<StoredCompanion>(
    `${SELECT} WHERE id IN (SELECT max(id) FROM companions WHERE source_id = @sourceId AND annotates = @path GROUP BY path)
     ORDER BY path`,
    row,
  );
  return {
    ...describeFile(row),
    kind: row.kind,
    device: row.device ?? "",
    time: isoTime(row.timeMs as number),
    note: row.note ?? undefined,
    annotations: annotations.length > 0 ? annotations.map(describeFile) : undefined,
  };
}

function describeFile({ path, bytes, sha256, problem }: StoredCompanion): CompanionFile {
  return { name: pathText(path), bytes, sha256, problem: problem ?? undefined };
}
