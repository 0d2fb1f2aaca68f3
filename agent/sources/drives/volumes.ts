import path from "node:path";
import { z } from "zod";
import { groupBy } from "../../platform/collections.ts";
import type { MountNotes } from "./mount-notes.ts";

/** The columns that `blockDevicesSchema` reads. */
export const LSBLK_COLUMNS = "NAME,MAJ:MIN,FSTYPE,UUID,PARTUUID,PARTTYPE,SERIAL,LABEL,SIZE,RO,MOUNTPOINT";

const text = z.string().nullish();
const blockDeviceSchema = z.object({
  name: z.string(),
  "maj:min": text,
  fstype: text,
  uuid: text,
  partuuid: text,
  parttype: text,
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
  device: string;
  /** The device is read-only, so no file on it can be growing. */
  readOnly: boolean;
  /** Changes when Deckwatch mounts the device anew. */
  mountId?: string;
}

/** What a person plugs in and takes out, with every part of it accounted for. */
export interface Drive {
  device: string;
  serial?: string;
  volumes: Volume[];
  /** For each part that may hold recordings and is not mounted, why it is not. */
  unmounted: string[];
  warning?: string;
}

// Mount points of the system. Overlayroot and live systems mount their underlying disk at the last three.
const SYSTEM_PLACE = /^\/((usr|var|home|boot(\/.*)?|efi|media\/root-r[ow]|run\/live\/.*|cdrom))?$/;
/** Snap packages and the like. */
const PACKAGE_FILESYSTEMS = ["squashfs", "erofs"];
/** As in systemd/90-deckwatch.rules. */
const MOUNTED_FILESYSTEMS = ["ext2", "ext3", "ext4", "xfs", "exfat", "ntfs", "vfat"];
/** Disks that people attach, unlike a board's boot flash or an idle loop device. */
const ATTACHED_DISK = /^\/dev\/(sd[a-z]+|nvme\d+n\d+|mmcblk\d+)$/;
/** Partitions that never hold files: MBR's extended ones, Microsoft's reserved one, and GRUB's. */
const FILELESS_PARTITIONS = [
  ...["0x5", "0xf", "0x85"],
  "e3c9e316-0b5c-4db8-817d-f92df00215ae",
  "21686148-6449-6e6f-744e-656564454649",
];
/** Partitioning leaves some of a disk unused, and nobody records into so little. */
const SLACK_BYTES = 128 * 2 ** 20;

/**
 * The devices mounted at the system's own folders, by number and by name, from /proc/self/mountinfo. lsblk
 * shows only one mount point for each device, and inside a hardened systemd unit that may not be the
 * system's.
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

/** Those disks that hold no part of the system, and are not empty card readers. */
export function chooseDrives(
  disks: readonly BlockDevice[],
  system: ReadonlySet<string>,
  notes: MountNotes = new Map(),
): Drive[] {
  const holdsSystem = (device: BlockDevice): boolean =>
    SYSTEM_PLACE.test(device.mountpoint ?? "") ||
    system.has(device.name) ||
    system.has(device["maj:min"] ?? "-");
  const drives = disks
    .filter(
      (disk) => !disk.name.startsWith("/dev/zram") && disk.size !== 0 && !family(disk).some(holdsSystem),
    )
    .map((disk) => driveOf(disk, notes))
    .filter(
      ({ device, volumes, unmounted }) =>
        volumes.length > 0 || (unmounted.length > 0 && ATTACHED_DISK.test(device)),
    );
  // Drives cloned from one image share a UUID, and may be attached together.
  const byKey = groupBy(volumesOf(drives), ({ key }) => key);
  const numbered = (volume: Volume): Volume => {
    const index = byKey.get(volume.key)?.findIndex(({ root }) => root === volume.root);
    return index ? { ...volume, key: `${volume.key}#${index + 1}` } : volume;
  };
  return drives.map((drive) => ({ ...drive, volumes: drive.volumes.map(numbered) }));
}

/** Each volume once, though a RAID or LVM volume lies on several drives. */
export function volumesOf(drives: readonly Drive[]): Volume[] {
  return [...new Map(drives.flatMap(({ volumes }) => volumes).map((one) => [one.root, one])).values()];
}

/** One sentence for all that is not mounted, short enough for a status. */
export function describeUnmounted({ unmounted }: Drive): string {
  const more = unmounted.length > 2 ? [`${unmounted.length - 2} more of its parts are not mounted`] : [];
  return [...unmounted.slice(0, 2), ...more].join("; ");
}

function driveOf(disk: BlockDevice, notes: MountNotes): Drive {
  const known = { device: disk.name, serial: disk.serial ?? undefined };
  // Whatever is still mounted shows the old card's files.
  if (notes.has(`${path.basename(disk.name)}.swapping`)) {
    const cause = "its card has changed, and a new one is mounted once the old one is no longer in use";
    return { ...known, volumes: [], unmounted: [cause] };
  }
  return {
    ...known,
    volumes: family(disk).flatMap((device) => volumeOf(device, disk, notes) ?? []),
    unmounted: family(disk)
      .filter(isUnread)
      .map((device) => `${device === disk ? "it" : device.name} ${whyUnmounted(device, notes)}`),
    warning: unpartitionedWarning(disk),
  };
}

function volumeOf(device: BlockDevice, disk: BlockDevice, notes: MountNotes): Volume | undefined {
  const { mountpoint, fstype, uuid, partuuid, label, size, ro } = device;
  if (!mountpoint?.startsWith("/") || PACKAGE_FILESYSTEMS.includes(fstype ?? "")) return undefined;
  // Without udev, lsblk knows no UUIDs.
  const identity = uuid || partuuid || [disk.serial, label, size].filter(Boolean).join("-");
  return {
    key: `drive:${identity}`,
    name: (label || identity).replaceAll("/", "-"),
    root: mountpoint,
    device: device.name,
    readOnly: ro === 1,
    mountId: notes.get(path.basename(device.name))?.id,
  };
}

/** A partitioned device, or an unlocked encrypted one, is accounted for by its children. */
function isUnread({ mountpoint, children, fstype, parttype }: BlockDevice): boolean {
  if (mountpoint || children?.length) return false;
  return fstype
    ? !["swap", ...PACKAGE_FILESYSTEMS].includes(fstype)
    : !FILELESS_PARTITIONS.includes(parttype ?? "");
}

function whyUnmounted({ name, fstype }: BlockDevice, notes: MountNotes): string {
  const complaint = notes.get(path.basename(name))?.complaint;
  if (complaint) return `could not be mounted${fstype ? ` as ${fstype}` : ""}: ${explain(complaint)}`;
  if (!fstype) return "shows no filesystem, so it is blank, damaged, or in a recorder's own format";
  if (MOUNTED_FILESYSTEMS.includes(fstype)) return `holds ${fstype}, and is not mounted`;
  return `holds ${fstype}, which Deckwatch does not mount by itself`;
}

/** Picks the cause out of `mount`'s output, which may hold a complaint from each driver that was tried. */
function explain(complaint: string): string {
  const lines = complaint.split("\n").filter((line) => !/^(FUSE exfat|\s|$)/.test(line));
  const cause = lines.find((line) => !line.includes("unknown filesystem type"));
  if (!cause) return "this box has no driver for it";
  if (/wrong fs type|needs cleaning/.test(cause))
    return "it is damaged, or of a kind that this kernel cannot read";
  return cause
    .replace(/^(mount: \S+|ERROR:) /, "")
    .replace(/\.$/, "")
    .slice(0, 120);
}

// Some recorders write straight to the disk, beyond a small partition. A lost partition looks the same.
function unpartitionedWarning({ size, children = [] }: BlockDevice): string | undefined {
  const partitions = children.filter(({ parttype }) => parttype);
  const outside = partitions.reduce((left, partition) => left - (partition.size ?? Infinity), size ?? 0);
  if (!size || partitions.length === 0 || outside < Math.max(SLACK_BYTES, size / 2)) return undefined;
  return `${Math.floor((100 * outside) / size)}% of its disk lies in no partition, and cannot be read`;
}
