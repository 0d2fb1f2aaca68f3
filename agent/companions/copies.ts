// A drive may leave before the link comes up, so a companion to be sent is first copied into the spool.

import { createReadStream } from "node:fs";
import { writeFile } from "node:fs/promises";
import path from "node:path";
import { clockOf } from "../ledger/clock.ts";
import type { Ledger } from "../ledger/ledger.ts";
import { enqueue } from "../ledger/outbox/outbox.ts";
import { isDiskFull } from "../platform/errors.ts";
import { moveDurably, sha256OfFile } from "../platform/files.ts";
import { companionFilesOf, storedNameOf } from "../protocol/companions.ts";
import type { Event } from "../protocol/event.ts";
import { joinPath } from "../sources/source.ts";
import { companionsWithHash, markGone, type StoredCompanion } from "./store.ts";

interface Copy {
  sha256: string;
  bytes: number;
  /** Below the state folder. */
  path: string;
}

export interface CopyOptions {
  signal: AbortSignal;
  /** False for a source that is absent, or could hang whoever reads it. */
  isSafeToRead(sourceId: number): boolean;
  /** If this is absent, the spool is taken to have room. */
  hasRoomFor?(bytes: number): boolean;
  onProgress?(): void;
}

const SELECT = "SELECT sha256, bytes, path FROM companion_copies";
const IS_REQUESTED = "sha256 IN (SELECT event_id FROM requested_files WHERE kind = 'companion')";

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

export class Copier {
  /** With `sendsAll`, every companion that an event lists is copied. Otherwise only requested ones are. */
  constructor(
    private readonly ledger: Ledger,
    private readonly scratch: { withScratch<T>(work: (folder: string) => Promise<T>): Promise<T> },
    private readonly sendsAll: boolean,
  ) {}

  /** Whether a source holds a companion that is to be sent, and has not been copied. */
  needs(sourceId: number): boolean {
    return this.due(sourceId, 1).length > 0;
  }

  /** Copies and queues what is to be sent of a source's companions, as far as there is room. */
  async copyFrom(sourceId: number, options: CopyOptions): Promise<void> {
    for (const copy of this.due(sourceId, -1)) {
      if (options.hasRoomFor?.(copy.bytes) === false) return;
      await this.copy(copy, options);
    }
  }

  /**
   * Requests an event's companions, so that they go on any link profile. Returns the names of those that
   * could not be copied yet, for lack of their source or of room.
   */
  async request(event: Event, options: CopyOptions): Promise<string[]> {
    const lacking: string[] = [];
    for (const { name, sha256 } of companionFilesOf(event)) {
      this.ledger.run("INSERT OR IGNORE INTO requested_files VALUES (?, 'companion')", sha256);
      const copy = this.ledger.get<Copy>(`${SELECT} WHERE sha256 = ? AND state = 'listed'`, sha256);
      if (copy && (options.hasRoomFor?.(copy.bytes) === false || !(await this.copy(copy, options))))
        lacking.push(name);
    }
    return lacking;
  }

  /** Copies a companion again, as after pruning. False if no source that holds it can be read. */
  async recopy(sha256: string, options: CopyOptions): Promise<boolean> {
    const copy = this.ledger.get<Copy>(`${SELECT} WHERE sha256 = ?`, sha256);
    return !!copy && this.copy(copy, options);
  }

  private due(sourceId: number, limit: number): Copy[] {
    return this.ledger.all(
      `${SELECT} AS copy WHERE ${this.sendsAll ? "state = 'listed'" : `${IS_REQUESTED} AND +state = 'listed'`}
         AND EXISTS (SELECT 1 FROM companions INDEXED BY companions_by_hash
           WHERE sha256 = copy.sha256 AND source_id = ? AND NOT gone)
       LIMIT ?`,
      sourceId,
      limit,
    );
  }

  private async copy(copy: Copy, options: CopyOptions): Promise<boolean> {
    const { ledger } = this;
    const { sha256, bytes } = copy;
    for (const original of companionsWithHash(ledger, sha256)) {
      options.signal.throwIfAborted();
      if (!options.isSafeToRead(original.sourceId) || !(await this.spool(original, copy, options))) continue;
      ledger.transaction(() => {
        ledger.run("UPDATE companion_copies SET state = 'spooled' WHERE sha256 = ?", sha256);
        enqueue(ledger, {
          kind: "companion",
          subjectId: sha256,
          bytes,
          body: { name: path.basename(copy.path), madeMs: clockOf(ledger).nowMs },
        });
      });
      options.onProgress?.();
      return true;
    }
    return false;
  }

  private spool(
    original: StoredCompanion,
    copy: Copy,
    { signal, onProgress }: CopyOptions,
  ): Promise<boolean> {
    return this.scratch.withScratch(async (folder) => {
      const file = path.join(folder, "companion");
      try {
        // Not copyFile, which would also copy a read-only drive's permissions and cannot be stopped.
        await writeFile(file, createReadStream(joinPath(original.root, original.path)), { signal });
      } catch (error) {
        if (signal.aborted || isDiskFull(error)) throw error;
        return false;
      }
      const isSound = (await sha256OfFile(file, signal, onProgress)) === copy.sha256;
      if (isSound) await moveDurably(file, path.join(this.ledger.stateFolder, copy.path));
      // The original no longer matches its signed hash. Marking it gone makes the next survey read it again.
      else markGone(this.ledger, [original.id]);
      return isSound;
    });
  }
}
