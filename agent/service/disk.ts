// Measures disk use, and frees space by deleting files from the spool.

import { existsSync, rmSync, statfsSync } from "node:fs";
import path from "node:path";
import { waitingCopyBytes } from "../companions/copies.ts";
import { markFilesStale } from "../ledger/events/drafts.ts";
import {
  droppableFiles,
  type Line,
  longestWaiting,
  markDropped,
  type Prospects,
  restorableEvents,
  waitingLines,
  wantedBytes,
} from "../ledger/events/dropped-files.ts";
import {
  markPruned,
  prunableBytes,
  prunableFiles,
  type SpooledFile,
  spoolBytes,
} from "../ledger/events/files.ts";
import type { Ledger } from "../ledger/ledger.ts";
import { CATCH_PREFIX } from "../ledger/outbox/outbox.ts";
import { FILE_KINDS } from "../protocol/event.ts";
import type { ServiceSettings } from "./settings.ts";

const PAGE_FILES = 200;

type Limits = ServiceSettings["disk"];

interface DiskUse {
  freeBytes: number;
  spoolBytes: number;
}

export function diskUse(ledger: Ledger): DiskUse {
  return { freeBytes: freeBytesAt(ledger.stateFolder), spoolBytes: spoolBytes(ledger) };
}

function freeBytesAt(folder: string): number {
  if (!existsSync(folder)) return freeBytesAt(path.dirname(folder));
  const { bavail, bsize } = statfsSync(folder);
  return bavail * bsize;
}

/** How many bytes must be deleted to meet both limits, and which limit is exceeded by more. */
export function shortfall(use: DiskUse, limits: Limits): { bytes: number; reason: string } | undefined {
  const overQuota = use.spoolBytes - limits.spoolBytes;
  const underFloor = limits.minFreeBytes - use.freeBytes;
  if (overQuota <= 0 && underFloor <= 0) return undefined;
  return overQuota > underFloor
    ? { bytes: overQuota, reason: "undelivered files fill the spool's quota (disk.spoolBytes)" }
    : { bytes: underFloor, reason: "the disk's free space is below its floor (disk.minFreeBytes)" };
}

/** What decides which undelivered files may be dropped, and in which order. */
interface Dropping {
  prospects(): Prospects;
  /** As `uplink.priority`. */
  priority: Readonly<Record<string, number>>;
  onFirstDrop(): void;
}

const NO_DROPPING: Dropping = {
  prospects: () => ({ leftOut: [], sourceIds: [] }),
  priority: {},
  onFirstDrop: () => {},
};

/**
 * Kinds that will not be sent come first, then the reverse of the upload order. Among equals, files of the
 * crew are dropped first, since people are in view for hours.
 */
function leastValuableFirst(lines: Line[], { leftOut }: Prospects, priority: Dropping["priority"]): Line[] {
  const isCatch = ({ label }: Line): boolean => label.startsWith(CATCH_PREFIX);
  const priorityOf = (line: Line): number => {
    const label = isCatch(line) ? line.label.slice(CATCH_PREFIX.length) : line.label;
    return (Object.hasOwn(priority, label) && priority[label]) || 0;
  };
  return lines.toSorted(
    (a, b) =>
      Number(leftOut.includes(b.kind)) - Number(leftOut.includes(a.kind)) ||
      FILE_KINDS.indexOf(b.kind) - FILE_KINDS.indexOf(a.kind) ||
      priorityOf(a) - priorityOf(b) ||
      Number(isCatch(a)) - Number(isCatch(b)) ||
      Number(b.label === "person") - Number(a.label === "person"),
  );
}

/**
 * Keeps the spool within its quota and the disk's free space above its floor. Delivered files are deleted
 * first. After them, undelivered files are dropped if they will not be sent or can be cut again.
 */
export class Disk {
  private sparingCount = 0;
  private hasDropped = false;

  constructor(
    private readonly ledger: Ledger,
    private readonly limits: Limits,
    private readonly dropping = NO_DROPPING,
  ) {}

  get isAboveFloor(): boolean {
    return freeBytesAt(this.ledger.stateFolder) >= this.limits.minFreeBytes;
  }

  /**
   * Undelivered companions are never dropped, so together they may fill only half of the quota. A single
   * companion may fill all of it.
   */
  roomForCompanion(bytes: number): "now" | "later" | "never" {
    const { ledger, limits } = this;
    if (bytes > limits.spoolBytes) return "never";
    const waitingBytes = waitingCopyBytes(ledger);
    if (waitingBytes > 0 && waitingBytes + bytes > limits.spoolBytes / 2) return "later";
    const shortBytes = () => limits.minFreeBytes + bytes - freeBytesAt(ledger.stateFolder);
    while (shortBytes() > 0) {
      if (this.sparingCount > 0 || prunableBytes(ledger) < shortBytes()) return "later";
      this.prune(shortBytes());
    }
    return "now";
  }

  /** Deletes files until both limits are met. Returns the reason if they cannot be. */
  makeRoom(): string | undefined {
    const { ledger, limits } = this;
    for (;;) {
      const use = diskUse(ledger);
      const short = shortfall(use, limits);
      if (!short || this.sparingCount > 0) return short?.reason;
      if (this.prune(short.bytes)) continue;
      // The oldest waiting event is exempt from the quota, or an event larger than it could never be sent.
      const spared = this.isAboveFloor ? longestWaiting(ledger, this.dropping.prospects()) : undefined;
      const rest = shortfall({ ...use, spoolBytes: use.spoolBytes - (spared?.bytes ?? 0) }, limits);
      if (!rest || !this.drop(rest.bytes, spared?.eventId ?? null)) return rest?.reason;
    }
  }

  /** Marks dropped files to be cut again, if they are due for upload and there is room for them. */
  restore(): void {
    const { ledger, limits } = this;
    const prospects = this.dropping.prospects();
    const events = restorableEvents(ledger, prospects, PAGE_FILES);
    if (events.length === 0) return;
    const use = diskUse(ledger);
    const aboveFloorBytes = use.spoolBytes + use.freeBytes - limits.minFreeBytes;
    let takenBytes = wantedBytes(ledger, prospects);
    for (const { eventId, bytes } of events) {
      const roomBytes = Math.min(aboveFloorBytes, takenBytes > 0 ? limits.spoolBytes : Infinity);
      if (takenBytes + bytes > roomBytes) continue;
      markFilesStale(ledger, eventId);
      takenBytes += bytes;
    }
  }

  /** Whether dropped files wait to be cut again from a source. */
  needs(sourceId: number): boolean {
    const prospects = { ...this.dropping.prospects(), sourceIds: [sourceId] };
    return restorableEvents(this.ledger, prospects, 1).length > 0;
  }

  /**
   * Deletes nothing during `work`. A file that a resync has cut again counts as delivered until it is queued,
   * and could otherwise be pruned at once.
   */
  async sparing<T>(work: () => Promise<T>): Promise<T> {
    this.sparingCount++;
    return work().finally(() => this.sparingCount--);
  }

  /** Deletes a page of delivered files at most. False if there are none. */
  private prune(shortBytes: number): boolean {
    const pruned = this.delete(prunableFiles(this.ledger, PAGE_FILES), shortBytes);
    if (pruned.length > 0) markPruned(this.ledger, pruned);
    return pruned.length > 0;
  }

  private drop(shortBytes: number, exceptEventId: string | null): boolean {
    const { ledger, dropping } = this;
    const prospects = dropping.prospects();
    for (const line of leastValuableFirst(waitingLines(ledger), prospects, dropping.priority)) {
      const candidates = droppableFiles(ledger, prospects, { ...line, exceptEventId, limit: PAGE_FILES });
      if (candidates.length === 0) continue;
      markDropped(ledger, prospects, this.delete(candidates, shortBytes));
      if (!this.hasDropped) dropping.onFirstDrop();
      this.hasDropped = true;
      return true;
    }
    return false;
  }

  /** Files are deleted before the ledger records it, because a ledger on a full disk cannot be written. */
  private delete(candidates: readonly SpooledFile[], shortBytes: number): SpooledFile[] {
    let leftBytes = shortBytes;
    const files = candidates.filter(({ bytes }) => {
      const isNeeded = leftBytes > 0;
      leftBytes -= bytes;
      return isNeeded;
    });
    for (const file of files) rmSync(path.join(this.ledger.stateFolder, file.path), { force: true });
    return files;
  }
}
