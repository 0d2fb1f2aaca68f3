import { existsSync, rmSync, statfsSync } from "node:fs";
import path from "node:path";
import type { Ledger } from "../ledger/ledger.ts";
import { prunableFiles } from "../ledger/outbox.ts";
import { markPruned, spoolBytes } from "../ledger/spool.ts";
import type { ServiceSettings } from "./settings.ts";

const PAGE_FILES = 200;

type Limits = ServiceSettings["disk"];

export interface DiskUse {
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

/** How many bytes have to go before both limits are kept, and which is the further off. */
export function shortfall(use: DiskUse, limits: Limits): { bytes: number; reason: string } | undefined {
  const overQuota = use.spoolBytes - limits.spoolBytes;
  const underFloor = limits.minFreeBytes - use.freeBytes;
  if (overQuota <= 0 && underFloor <= 0) return undefined;
  return overQuota > underFloor
    ? { bytes: overQuota, reason: "undelivered files fill the spool's quota (disk.spoolBytes)" }
    : { bytes: underFloor, reason: "the disk's free space is below its floor (disk.minFreeBytes)" };
}

/** Keeps the spool within its quota and the disk above its floor, by deleting only what has been delivered. */
export class Disk {
  #sparing = 0;

  constructor(
    private readonly ledger: Ledger,
    private readonly limits: Limits,
  ) {}

  get isAboveFloor(): boolean {
    return freeBytesAt(this.ledger.stateFolder) >= this.limits.minFreeBytes;
  }

  /** Deletes delivered files, oldest first, as far as need be. Says why there is still no room, if there is none. */
  makeRoom(): string | undefined {
    for (;;) {
      const short = shortfall(diskUse(this.ledger), this.limits);
      if (!short || this.#sparing > 0 || !this.#prune(short.bytes)) return short?.reason;
    }
  }

  /** Deletes nothing during `work`. A file that a resync has cut again counts as delivered until it is queued. */
  async sparing<T>(work: () => Promise<T>): Promise<T> {
    this.#sparing++;
    return work().finally(() => this.#sparing--);
  }

  #prune(wantedBytes: number): boolean {
    let leftBytes = wantedBytes;
    const files = prunableFiles(this.ledger, PAGE_FILES).filter(({ bytes }) => {
      const isNeeded = leftBytes > 0;
      leftBytes -= bytes;
      return isNeeded;
    });
    // The files go first, because on a full disk the ledger cannot be written until they have.
    for (const file of files) rmSync(path.join(this.ledger.stateFolder, file.path), { force: true });
    markPruned(this.ledger, files);
    return files.length > 0;
  }
}
