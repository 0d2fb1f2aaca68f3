import { execFile } from "node:child_process";
import { readFileSync } from "node:fs";
import { open } from "node:fs/promises";
import path from "node:path";
import { promisify } from "node:util";
import { withinMs } from "../../platform/abandon.ts";
import { messageOf } from "../../platform/errors.ts";
import { type MountNotes, readMountNotes } from "./mount-notes.ts";
import {
  type BlockDevice,
  blockDevicesSchema,
  chooseDrives,
  type Drive,
  LSBLK_COLUMNS,
  systemDevices,
  type Volume,
  volumesOf,
} from "./volumes.ts";

const LISTING_TIMEOUT_MS = 30_000;
/** Linux's errno for a card reader with no card, which Node has no name for. */
const ENOMEDIUM = -123;

export interface ListedDrive extends Drive {
  /** Whether its partitions and mounts are still as they were listed. This does not touch the drive. */
  isCurrent(): boolean;
}

/** Finds the attached drives. drivelist names the disks, and lsblk adds filesystems and disk images. */
export class Drives {
  private last: { listing: string; disks: BlockDevice[] } | undefined;

  /** `except` has the serial numbers, or the devices, of disks to pass over. */
  constructor(private readonly except: readonly string[] = []) {}

  async list(signal: AbortSignal): Promise<ListedDrive[]> {
    // Read first, so that a change during the listing shows afterwards.
    const notes = readMountNotes();
    const lines = deviceLines(notes);
    const disks = await withinMs(LISTING_TIMEOUT_MS, signal, (limited) => this.disks(limited)).catch(
      (error: unknown) => {
        signal.throwIfAborted();
        throw new Error(`Drives cannot be listed: ${messageOf(error).trim()}`);
      },
    );
    return chooseDrives(disks, systemDevices(readFileSync("/proc/self/mountinfo", "utf8")), notes)
      .filter(({ device, serial = "" }) => !this.except.includes(device) && !this.except.includes(serial))
      .map((drive) => ({
        ...drive,
        isCurrent: () => stampOf(drive, deviceLines(readMountNotes())) === stampOf(drive, lines),
      }));
  }

  /** Whether a volume is still there. One that is pulled stays mounted for a while, and fails every read. */
  async holds({ key, root, device, mountId }: Volume, signal: AbortSignal): Promise<boolean> {
    if (await isEmptyReader(device)) return false;
    const volumes = volumesOf(await this.list(signal).catch(() => []));
    return volumes.some((now) => now.key === key && now.root === root && now.mountId === mountId);
  }

  private async disks(signal: AbortSignal): Promise<BlockDevice[]> {
    const args = ["--json", "--bytes", "--paths", "--output", LSBLK_COLUMNS];
    const { stdout: listing } = await promisify(execFile)("lsblk", args, { signal });
    // drivelist asks lsblk for every column, which costs several times as much.
    if (listing === this.last?.listing) return this.last.disks;
    const { list } = await import("drivelist");
    const named = new Set((await list()).map(({ device }) => device));
    const { blockdevices } = blockDevicesSchema.parse(JSON.parse(listing || '{"blockdevices":[]}'));
    const disks = blockdevices.filter(({ name }) => named.has(name) || name.startsWith("/dev/loop"));
    this.last = { listing, disks };
    return disks;
  }
}

/** The lines of `deviceLines` that are about one disk and its partitions. */
function stampOf({ device }: Drive, lines: readonly string[]): string {
  const disk = path.basename(device);
  const own = new RegExp(`\\b${disk}(${/\d$/.test(disk) ? "p" : ""}\\d+)?\\b`);
  return lines.filter((line) => own.test(line)).join("\n");
}

function deviceLines(notes: MountNotes): string[] {
  return [
    ...["/proc/partitions", "/proc/self/mounts"].flatMap((file) => readFileSync(file, "utf8").split("\n")),
    ...[...notes].map(([name, { id }]) => `${name} ${id}`),
  ];
}

// Opens the device, since the kernel otherwise checks a card reader for its card only every two seconds.
async function isEmptyReader(device: string): Promise<boolean> {
  try {
    await (await open(device, "r")).close();
    return false;
  } catch (error) {
    return (error as NodeJS.ErrnoException).errno === ENOMEDIUM;
  }
}
