// Writes one log's observations to the ledger, so that they take effect all together or not at all.

import { createHash } from "node:crypto";
import { setImmediate as breathe } from "node:timers/promises";
import type { Ledger } from "../../ledger/ledger.ts";
import {
  beginImport,
  findLog,
  type Import,
  importsNotWhole,
  importsOf,
  type Log,
  markRotated,
  rememberLog,
  removeImport,
  saveAttempt,
  saveContents,
  saveImport,
  setWhole,
} from "../../ledger/voyage/logs.ts";
import { addObservation, removeObservations } from "../../ledger/voyage/observations.ts";
import { HOUR_MS, type Span } from "../../protocol/time.ts";
import type { OpenedLog } from "../../voyage/logs/log.ts";
import type { Observation } from "../../voyage/observations.ts";

/** A file as it is now, and the settings that it is read by. */
export interface LogFile extends Pick<Log, "fileKey" | "settingsKey"> {
  sourceId: number | null;
  path: Buffer;
}

/** Puts a staged log into effect. Call it in a transaction. Returns the imports added or removed. */
export type Commit = () => Import[];

export interface Staged {
  /** Unset where the file gave nothing. */
  log?: OpenedLog;
  /** How many observations are still in memory, for the commit to write. */
  unwritten: number;
  commit: Commit;
}

// Few enough that writing them holds up nothing else in the process.
export const BATCH_OBSERVATIONS = 10_000;
const HOURS_PER_SWEEP = 6;

/** Writes observations to the ledger in batches. Queries ignore them until their import is marked whole. */
export class Staging {
  private readonly tally = new Tally();
  private importId: number | undefined;
  waiting: Observation[] = [];

  constructor(
    private readonly ledger: Ledger,
    private readonly file: Pick<LogFile, "sourceId" | "path">,
  ) {}

  /** Writes the waiting observations. Returns the import so far, or undefined if it has no observations. */
  write(): Import | undefined {
    const { ledger, file } = this;
    const observations = this.waiting.splice(0);
    for (const observation of observations) this.tally.add(observation);
    const totals = this.tally.read();
    if (!totals) return undefined;
    return ledger.transaction(() => {
      this.importId ??= beginImport(ledger, rememberLog(ledger, file.sourceId, file.path));
      const added = { ...totals, id: this.importId };
      for (const observation of observations) addObservation(ledger, added.id, observation);
      saveImport(ledger, added);
      return added;
    });
  }
}

/** Reads a log to its end. If the log has only grown, only its new observations are stored. */
export async function stageLog(
  ledger: Ledger,
  file: LogFile,
  open: () => Promise<OpenedLog | undefined>,
  beforeBatch: () => void,
): Promise<Staged> {
  const known = findLog(ledger, file.sourceId, file.path);
  for (let held = known?.observations ?? 0; ; held = 0) {
    const log = await open();
    if (!log) return { unwritten: 0, commit: attempted(ledger, file, null) };
    const staging = new Staging(ledger, file);
    const read = await stageBeyond(log, staging, held, known?.observationsSha256, beforeBatch);
    if (!read) continue;
    const commit = (): Import[] => {
      const id = rememberLog(ledger, file.sourceId, file.path);
      const added = staging.write();
      const gone = held === 0 ? supersede(ledger, id, added, known?.fileKey === file.fileKey) : [];
      if (added) setWhole(ledger, added.id, true);
      saveAttempt(ledger, { ...file, id, problem: null });
      saveContents(ledger, {
        ...read,
        id,
        format: log.format,
        skipped: log.skips.counts,
        note: log.skips.note,
      });
      return added ? [added, ...gone] : gone;
    };
    return { log, unwritten: staging.waiting.length, commit };
  }
}

/** Records an attempt to read a file that gave nothing. Its earlier observations stay in effect. */
export function attempted(ledger: Ledger, file: LogFile, problem: string | null): Commit {
  return () => {
    saveAttempt(ledger, { ...file, id: rememberLog(ledger, file.sourceId, file.path), problem });
    return [];
  };
}

/** Withdraws all of a log's observations. */
export function forgotten(ledger: Ledger, id: number): Commit {
  return () => {
    const gone = importsOf(ledger, id, "all");
    for (const one of gone) setWhole(ledger, one.id, false);
    saveContents(ledger, {
      id,
      format: null,
      observations: 0,
      observationsSha256: null,
      skipped: {},
      note: null,
    });
    return gone;
  };
}

/** Stages all but the first `held` observations. Undefined, with nothing staged, if those have changed. */
async function stageBeyond(
  log: OpenedLog,
  staging: Staging,
  held: number,
  heldSha256: string | null | undefined,
  beforeBatch: () => void,
): Promise<Pick<Log, "observations" | "observationsSha256"> | undefined> {
  const hash = createHash("sha256");
  // Hashed without the array's brackets, so that it makes no difference where batches end.
  const digest = (some: Observation[]) =>
    some.length > 0 && hash.update(`${JSON.stringify(some).slice(1, -1)},`);
  let observations = 0;
  for await (const batch of log.batches) {
    beforeBatch();
    const old = batch.splice(0, Math.max(0, held - observations));
    digest(old);
    observations += old.length;
    if (old.length > 0 && observations === held && hash.copy().digest("hex") !== heldSha256) return undefined;
    digest(batch);
    observations += batch.length;
    staging.waiting = staging.waiting.concat(batch);
    if (staging.waiting.length >= BATCH_OBSERVATIONS) staging.write();
  }
  return observations < held ? undefined : { observations, observationsSha256: hash.digest("hex") };
}

/** A corrected log replaces its earlier imports. A log that was rotated to another period keeps them. */
function supersede(ledger: Ledger, logId: number, added: Span | undefined, isSameFile: boolean): Import[] {
  const current = importsOf(ledger, logId, "current");
  const overlaps = ({ startMs, endMs }: Span): boolean =>
    !!added && (startMs === added.startMs || (startMs < added.endMs && added.startMs < endMs));
  const isCorrection = isSameFile || current.some(overlaps);
  for (const { id } of current) {
    if (isCorrection) setWhole(ledger, id, false);
    else markRotated(ledger, id);
  }
  return isCorrection ? current : [];
}

/** Deletes the imports that are not whole, with their observations. No import may be under way. */
export async function sweep(ledger: Ledger, signal: AbortSignal): Promise<void> {
  for (const { id, hours } of importsNotWhole(ledger)) {
    while (hours.length > 0) {
      ledger.transaction(() => {
        for (const hour of hours.splice(0, HOURS_PER_SWEEP)) removeObservations(ledger, id, spanOfHour(hour));
        if (hours.length === 0) removeImport(ledger, id);
      });
      await breathe(undefined, { signal });
    }
  }
}

export function spanOfHour(hour: number): Span {
  return { startMs: hour * HOUR_MS, endMs: (hour + 1) * HOUR_MS };
}

export function hourOf(timeMs: number): number {
  return Math.floor(timeMs / HOUR_MS);
}

/** Counts observations, and notes the span and the hours that they cover. */
export class Tally {
  private readonly totals = { fixes: 0, readings: 0, intervals: 0, startMs: Infinity, endMs: -Infinity };
  private readonly hours = new Set<number>();

  add(observation: Observation): void {
    if ("lat" in observation) this.count("fixes", observation.timeMs, observation.timeMs);
    else if ("value" in observation)
      this.count("readings", observation.timeMs, observation.timeMs, observation.holdMs);
    else this.count("intervals", observation.startMs, observation.endMs);
  }

  /** Undefined while there are no observations. */
  read(): Omit<Import, "id"> | undefined {
    return this.hours.size > 0 ? { ...this.totals, hours: [...this.hours] } : undefined;
  }

  private count(kind: "fixes" | "readings" | "intervals", startMs: number, endMs: number, holdMs = 0): void {
    const { totals } = this;
    totals[kind]++;
    totals.startMs = Math.min(totals.startMs, startMs);
    totals.endMs = Math.max(totals.endMs, endMs);
    for (let hour = hourOf(startMs); hour <= hourOf(endMs + holdMs); hour++) this.hours.add(hour);
  }
}
