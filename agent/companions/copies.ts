// A drive may leave before the link comes up, so a companion to be sent is first copied into the spool.

import { createReadStream } from "node:fs";
import { writeFile } from "node:fs/promises";
import path from "node:path";
import type { Logger } from "pino";
import { clockOf } from "../ledger/clock.ts";
import type { Ledger } from "../ledger/ledger.ts";
import { enqueue } from "../ledger/outbox/outbox.ts";
import { causeOf, isDiskFull } from "../platform/errors.ts";
import { moveDurably, sha256OfFile } from "../platform/files.ts";
import { companionFilesOf, storedNameOf } from "../protocol/companions.ts";
import type { Event } from "../protocol/event.ts";
import { joinPath, pathText } from "../sources/source.ts";
import { companionsWithHash, markGone, type StoredCompanion } from "./store.ts";

interface Copy {
  sha256: string;
  bytes: number;
  /** Below the state folder. */
  path: string;
  state: "listed" | "spooled" | "pruned";
}

export interface CopyOptions {
  signal: AbortSignal;
  /** False for a source that is absent, or could hang whoever reads it. */
  isSafeToRead(sourceId: number): boolean;
  /** Makes room for a copy, or says when there will be some. If this is absent, there is always room. */
  roomFor?(bytes: number): "now" | "later" | "never";
  onProgress?(): void;
}

type Outcome = "copied" | keyof typeof NOT_COPIED | { problem: string };

const NOT_COPIED = {
  away: "will go when the source is attached",
  "no room": "will go when the spool has room",
  gone: "is no longer on its source",
};
const TOO_LARGE = "it is larger than the spool's quota (disk.spoolBytes)";

const SELECT = "SELECT sha256, bytes, path, state FROM companion_copies";
const IS_REQUESTED = "sha256 IN (SELECT event_id FROM requested_files WHERE kind = 'companion')";
const IS_ON_SOURCE = `EXISTS (SELECT 1 FROM companions INDEXED BY companions_by_hash
  WHERE sha256 = copy.sha256 AND source_id = ? AND NOT gone)`;

/** Notes the companions that an event lists. Call it in the transaction that publishes the event. */
export function noteListed(ledger: Ledger, event: Event): void {
  for (const file of companionFilesOf(event)) {
    const sql = "INSERT OR IGNORE INTO companion_copies (sha256, bytes, path) VALUES (?, ?, ?)";
    ledger.run(sql, file.sha256, file.bytes, path.join("spool", storedNameOf(file)));
  }
}

/** The size of the copies that have yet to be delivered. */
export function waitingCopyBytes(ledger: Ledger): number {
  return (
    ledger.get<{ bytes: number }>("SELECT total(bytes) AS bytes FROM backlog WHERE kind = 'companion'")
      ?.bytes ?? 0
  );
}

/** Has the copies that failed tried again. */
export function retryFailedCopies(ledger: Ledger): void {
  ledger.run("UPDATE companion_copies SET problem = NULL WHERE problem NOT NULL");
}

/** Why a companion on a source could not be copied, if one could not. */
export function copyProblemOn(ledger: Ledger, sourceId: number): string | undefined {
  const sql = `SELECT problem FROM companion_copies AS copy WHERE problem NOT NULL AND ${IS_ON_SOURCE}`;
  return ledger.get<{ problem: string }>(sql, sourceId)?.problem;
}

interface CopierParts {
  ledger: Ledger;
  spool: { withScratch<T>(work: (folder: string) => Promise<T>): Promise<T> };
  log: Logger;
  /** Whether to copy every companion that an event lists, or only those that were asked for. */
  sendsAll: boolean;
}

export class Copier {
  constructor(private readonly parts: CopierParts) {}

  /** Whether a source holds a companion that is to be sent, and has not been copied. */
  needs(sourceId: number): boolean {
    return this.due(sourceId, 1).length > 0;
  }

  /** Copies and queues what is to be sent of a source's companions, as far as there is room. */
  async copyFrom(sourceId: number, options: CopyOptions): Promise<void> {
    let refusedBytes = Infinity;
    for (const copy of this.due(sourceId, -1)) {
      if (copy.bytes < refusedBytes && (await this.copy(copy, options)) === "no room")
        refusedBytes = copy.bytes;
    }
  }

  /**
   * Requests an event's companions, so that they go on any link profile. Returns a clause about each that
   * could not be copied.
   */
  async request(event: Event, options: CopyOptions): Promise<string[]> {
    const { ledger } = this.parts;
    const lacking: string[] = [];
    for (const { name, sha256 } of companionFilesOf(event)) {
      ledger.run("INSERT OR IGNORE INTO requested_files VALUES (?, 'companion')", sha256);
      const copy = ledger.get<Copy>(`${SELECT} WHERE sha256 = ? AND state = 'listed'`, sha256);
      const outcome = copy ? await this.copy(copy, options) : "copied";
      if (outcome !== "copied")
        lacking.push(typeof outcome === "string" ? `${name} ${NOT_COPIED[outcome]}` : outcome.problem);
    }
    return lacking;
  }

  /** Copies a companion again, as after pruning. False if no source that holds it can be read. */
  async recopy(sha256: string, options: CopyOptions): Promise<boolean> {
    const copy = this.parts.ledger.get<Copy>(`${SELECT} WHERE sha256 = ?`, sha256);
    return !!copy && (await this.copy(copy, options)) === "copied";
  }

  private due(sourceId: number, limit: number): Copy[] {
    const isWanted = this.parts.sendsAll ? "state = 'listed'" : `${IS_REQUESTED} AND +state = 'listed'`;
    const sql = `${SELECT} AS copy WHERE ${isWanted} AND problem IS NULL AND ${IS_ON_SOURCE} LIMIT ?`;
    return this.parts.ledger.all(sql, sourceId, limit);
  }

  private async copy(copy: Copy, options: CopyOptions): Promise<Outcome> {
    const originals = companionsWithHash(this.parts.ledger, copy.sha256);
    let outcome: Outcome = originals.length > 0 ? "away" : "gone";
    for (const original of originals.filter(({ sourceId }) => options.isSafeToRead(sourceId))) {
      options.signal.throwIfAborted();
      const room = options.roomFor?.(copy.bytes) ?? "now";
      if (room === "later") return "no room";
      const cause = room === "never" ? TOO_LARGE : await this.spool(original, copy, options);
      if (cause === undefined) {
        this.queue(copy);
        options.onProgress?.();
        return "copied";
      }
      outcome = { problem: `${pathText(original.path)} cannot be sent: ${cause}` };
    }
    if (typeof outcome !== "string") this.giveUp(copy, outcome.problem);
    return outcome;
  }

  /** Puts a checked copy in the spool. Returns the cause if it cannot. */
  private spool(
    original: StoredCompanion,
    copy: Copy,
    { signal, onProgress }: CopyOptions,
  ): Promise<string | undefined> {
    const { ledger, spool } = this.parts;
    return spool.withScratch(async (folder) => {
      const file = path.join(folder, "companion");
      try {
        // Not copyFile, which would also copy a read-only drive's permissions and cannot be stopped.
        await writeFile(file, createReadStream(joinPath(original.root, original.path)), { signal });
      } catch (error) {
        if (signal.aborted || isDiskFull(error)) throw error;
        return causeOf(error);
      }
      if ((await sha256OfFile(file, signal, onProgress)) !== copy.sha256) {
        // Marking the original gone makes the next survey read it again.
        markGone(ledger, [original.id]);
        return "it has changed since it was hashed";
      }
      await moveDurably(file, path.join(ledger.stateFolder, copy.path));
      return undefined;
    });
  }

  private queue({ sha256, bytes, state, path: file }: Copy): void {
    const { ledger } = this.parts;
    ledger.transaction(() => {
      // A command may have copied the same file meanwhile, and it must not be sent twice.
      const sql =
        "UPDATE companion_copies SET state = 'spooled', problem = NULL WHERE sha256 = ? AND state = ?";
      if (ledger.run(sql, sha256, state).changes === 0) return;
      const body = { name: path.basename(file), madeMs: clockOf(ledger).nowMs };
      enqueue(ledger, { kind: "companion", subjectId: sha256, bytes, body });
    });
  }

  private giveUp({ sha256 }: Copy, problem: string): void {
    const sql = "UPDATE companion_copies SET problem = ? WHERE sha256 = ? AND state = 'listed'";
    this.parts.ledger.run(sql, problem, sha256);
    this.parts.log.warn(`${problem}.`);
  }
}
