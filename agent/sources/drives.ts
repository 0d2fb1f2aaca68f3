import { execFile } from "node:child_process";
import { readFileSync } from "node:fs";
import { promisify } from "node:util";
import { withinMs } from "../platform/abandon.ts";
import { messageOf } from "../platform/errors.ts";
import { blockDevicesSchema, chooseVolumes, LSBLK_COLUMNS, systemDevices, type Volume } from "./volumes.ts";

const PATIENCE_MS = 30_000;

/** Finds the attached drives. drivelist names the disks, and lsblk adds the filesystems and images that it omits. */
export class Drives {
  #last: { listing: string; volumes: Volume[] } | undefined;

  async list(signal: AbortSignal): Promise<Volume[]> {
    try {
      return await withinMs(PATIENCE_MS, signal, (limited) => this.#list(limited));
    } catch (error) {
      signal.throwIfAborted();
      throw new Error(`Drives cannot be listed: ${messageOf(error).trim()}`);
    }
  }

  async #list(signal: AbortSignal): Promise<Volume[]> {
    const args = ["--json", "--bytes", "--paths", "--output", LSBLK_COLUMNS];
    const { stdout: listing } = await promisify(execFile)("lsblk", args, { signal });
    // drivelist asks lsblk for every column, which costs several times as much.
    if (listing === this.#last?.listing) return this.#last.volumes;
    const { list } = await import("drivelist");
    const named = new Set((await list()).map(({ device }) => device));
    const { blockdevices } = blockDevicesSchema.parse(JSON.parse(listing || '{"blockdevices":[]}'));
    const disks = blockdevices.filter(({ name }) => named.has(name) || name.startsWith("/dev/loop"));
    const volumes = chooseVolumes(disks, systemDevices(readFileSync("/proc/self/mountinfo", "utf8")));
    this.#last = { listing, volumes };
    return volumes;
  }
}
