import { z } from "zod";
import { groupBy } from "../platform/collections.ts";

/** The columns that `blockDevicesSchema` reads. */
export const LSBLK_COLUMNS = "NAME,MAJ:MIN,FSTYPE,UUID,PARTUUID,SERIAL,LABEL,SIZE,RO,MOUNTPOINT";

const text = z.string().nullish();
const blockDeviceSchema = z.object({
  name: z.string(),
  "maj:min": text,
  fstype: text,
  uuid: text,
  partuuid: text,
  serial: text,
  label: text,
  mountpoint: text,
  // Before util-linux 2.33, every value is a string.
  size: z.coerce.number().nullish().catch(null),
  ro: z.coerce.number().nullish().catch(null),
  get children() {
    return z.array(blockDeviceSchema).optional();
  },
});
export const blockDevicesSchema = z.object({ blockdevices: z.array(blockDeviceSchema) });
export type BlockDevice = z.infer<typeof blockDeviceSchema>;

/** A mounted filesystem that may hold recordings. */
export interface Volume {
  /** The filesystem's identity, which is the same wherever it is mounted. */
  key: string;
  name: string;
  root: string;
  /** Nothing on it can be growing. */
  readOnly: boolean;
}

// The last are where overlayroot and live systems keep the disk that lies under the root.
const SYSTEM_PLACE = /^\/((usr|var|home|boot(\/.*)?|efi|media\/root-r[ow]|run\/live\/.*|cdrom))?$/;
/** Snap packages and the like. */
const PACKAGE_FILESYSTEMS = ["squashfs", "erofs"];

/**
 * The devices under the system's own folders, by number and by name, from /proc/self/mountinfo. lsblk shows
 * one mount point for each device, which inside a hardened unit need not be the telling one.
 */
export function systemDevices(mountinfo: string): Set<string> {
  const mounts = mountinfo.split("\n").map((line) => line.split(" "));
  return new Set(
    mounts
      .filter(([, , , , place = ""]) => SYSTEM_PLACE.test(place))
      .flatMap((fields) => [fields[2] ?? "", fields[fields.indexOf("-") + 2] ?? ""]),
  );
}

function family(device: BlockDevice): BlockDevice[] {
  return [device, ...(device.children ?? []).flatMap(family)];
}

/** The mounted filesystems of those disks that hold no part of the system. */
export function chooseVolumes(disks: readonly BlockDevice[], system: ReadonlySet<string>): Volume[] {
  const holdsSystem = (device: BlockDevice): boolean =>
    SYSTEM_PLACE.test(device.mountpoint ?? "") ||
    system.has(device.name) ||
    system.has(device["maj:min"] ?? "-");
  const found = disks
    .filter((disk) => !disk.name.startsWith("/dev/zram") && !family(disk).some(holdsSystem))
    .flatMap((disk) => family(disk).flatMap((device) => volumeOf(device, disk) ?? []));
  // A RAID or LVM volume is listed under each of its disks.
  const distinct = [...new Map(found.map((volume) => [volume.root, volume])).values()];
  // Drives cloned from one image share a UUID, and may be attached together.
  return [...groupBy(distinct, ({ key }) => key).values()].flatMap((clones) =>
    clones.map((volume, index) => (index === 0 ? volume : { ...volume, key: `${volume.key}#${index + 1}` })),
  );
}

function volumeOf(device: BlockDevice, disk: BlockDevice): Volume | undefined {
  const { mountpoint, fstype, uuid, partuuid, label, size, ro } = device;
  if (!mountpoint?.startsWith("/") || PACKAGE_FILESYSTEMS.includes(fstype ?? "")) return undefined;
  // Without udev, lsblk knows no UUIDs.
  const identity = uuid || partuuid || [disk.serial, label, size].filter(Boolean).join("-");
  const name = (label || identity).replaceAll("/", "-");
  return { key: `drive:${identity}`, name, root: mountpoint, readOnly: ro === 1 };
}
