import { afterEach, expect, test, vi } from "vitest";
import { Drives } from "../../agent/sources/drives/drives.ts";
import {
  chooseDrives,
  describeUnmounted,
  systemDevices,
  volumesOf,
} from "../../agent/sources/drives/volumes.ts";
import { put, tempFolder } from "../support/folders.ts";
import { fakeLsblk } from "./box.ts";

afterEach(() => vi.unstubAllEnvs());

/** Through drivelist itself. */
function listed(blockdevices: object[], except: string[] = []) {
  vi.stubEnv("PATH", fakeLsblk(blockdevices).env.PATH);
  return new Drives(except).list(new AbortController().signal);
}

const disk = (name: string, fields: object, ...children: object[]) => ({
  name: `/dev/${name}`,
  ...fields,
  children,
});
const part = (name: string, mountpoint: string | null, fields = {}) => ({
  name: `/dev/${name}`,
  mountpoint,
  uuid: `${name}-id`,
  ...fields,
});

test("on a Jetson, the eMMC, zram, snaps and discs are left out, and a fixed SSD and a USB drive are found", async () => {
  const drives = await listed([
    part("loop0", "/snap/core/1", { fstype: "squashfs" }),
    part("sr0", "/media/disc", { fstype: "iso9660" }),
    disk("mmcblk7", { rm: "0", hotplug: "0" }, part("mmcblk7p1", "/"), part("mmcblk7p2", "/mnt/oem")),
    part("zram0", "[SWAP]", { subsystems: "block" }),
    part("zram1", "/var/log", { subsystems: "block" }),
    disk(
      "nvme7n1",
      { hotplug: "0" },
      part("nvme7n1p1", "/mnt/ssd", { ro: "0" }),
      part("nvme7n1p2", "[SWAP]"),
    ),
    disk(
      "sdx",
      { tran: "usb", hotplug: "1" },
      part("sdx1", "/media/sdx1", { ro: "1", label: "TRIP 4" }),
      part("sdx2", null),
    ),
  ]);
  expect(volumesOf(drives)).toMatchObject([
    { key: "drive:nvme7n1p1-id", name: "nvme7n1p1-id", root: "/mnt/ssd", readOnly: false },
    { key: "drive:sdx1-id", name: "TRIP 4", root: "/media/sdx1", readOnly: true },
  ]);
});

test("a box that boots from USB leaves that disk out, and finds an encrypted drive and an unpartitioned one", async () => {
  const usb = { tran: "usb", rm: true, hotplug: true };
  const drives = await listed([
    disk(
      "sdw",
      usb,
      part("sdw1", "/boot/firmware"),
      part("sdw2", null, { children: [part("mapper/os", "/")] }),
      part("sdw3", "/data"),
    ),
    disk("sdx", usb, part("sdx1", null, { children: [part("mapper/trip", "/media/trip")] })),
    part("sdy", "/media/whole", usb),
  ]);
  expect(volumesOf(drives).map(({ root }) => root)).toEqual(["/media/trip", "/media/whole"]);
});

test("the system's disk is known by its mounts even where lsblk shows another mount point, or none", () => {
  const mountinfo = [
    "25 1 179:1 / / ro,relatime shared:1 - ext4 /dev/root rw",
    "26 25 0:31 /@home /home rw - btrfs /dev/sdy1 rw",
    "27 25 8:1 / /media/trip ro - ext4 /dev/sdz1 ro",
  ].join("\n");
  const disks = [
    part("mmcblk0p1", "/var/tmp", { "maj:min": "179:1" }),
    part("sdy1", "/snapshots"),
    part("sdz1", "/media/trip", { "maj:min": "8:1" }),
  ];
  expect(volumesOf(chooseDrives(disks, systemDevices(mountinfo)))).toMatchObject([{ root: "/media/trip" }]);
});

test("clones that are attached together, and drives without a UUID, are told apart", () => {
  const disks = [
    part("sdw", "/a", { uuid: "same" }),
    part("sdx", "/b", { uuid: "same" }),
    part("sdy", "/c", { uuid: null, serial: "WD1", size: 5 }),
    part("sdz", "/d", { uuid: null, serial: "WD2", size: 5 }),
  ];
  expect(new Set(volumesOf(chooseDrives(disks, new Set())).map(({ key }) => key)).size).toBe(4);
});

const GB = 1e9;

test("every part of a drive that may hold video and is not mounted is named, with its cause", () => {
  const notes = new Map([
    [
      "sdb1",
      { id: "1", complaint: "mount: /media/sdb1: mount(2) system call failed: Structure needs cleaning." },
    ],
    [
      "sdc",
      {
        id: "2",
        complaint:
          "mount: /m: unknown filesystem type 'exfat'.\nmount: /m: unknown filesystem type 'exfat-fuse'.",
      },
    ],
    [
      "sdd",
      {
        id: "3",
        complaint:
          "mount: /m: unknown filesystem type 'exfat'.\nFUSE exfat 1.3.0\nERROR: invalid VBR checksum.",
      },
    ],
  ]);
  const disks = [
    disk("sdb", {}, part("sdb1", null, { fstype: "ext4" }), part("sdb2", "/media/sdb2", { fstype: "vfat" })),
    part("sdc", null, { fstype: "exfat" }),
    part("sdd", null, { fstype: "exfat" }),
    part("sde", null, { size: 4000 * GB }),
    disk("nvme1n1", {}, part("nvme1n1p1", null, { fstype: "crypto_LUKS" })),
    disk("mmcblk1", {}, ...[1, 2, 3, 4].map((n) => part(`mmcblk1p${n}`, null, { fstype: "xfs" }))),
  ];
  expect(chooseDrives(disks, new Set(), notes).map(describeUnmounted)).toEqual([
    "/dev/sdb1 could not be mounted as ext4: it is damaged, or of a kind that this kernel cannot read",
    "it could not be mounted as exfat: this box has no driver for it",
    "it could not be mounted as exfat: invalid VBR checksum",
    "it shows no filesystem, so it is blank, damaged, or in a recorder's own format",
    "/dev/nvme1n1p1 holds crypto_LUKS, which Deckwatch does not mount by itself",
    "/dev/mmcblk1p1 holds xfs, and is not mounted; /dev/mmcblk1p2 holds xfs, and is not mounted; 2 more of its parts are not mounted",
  ]);
});

test("what never holds video is not missed: reserved partitions, swap, boot flash, an empty reader", () => {
  const disks = [
    disk(
      "sdb",
      {},
      part("sdb1", null, { parttype: "e3c9e316-0b5c-4db8-817d-f92df00215ae" }),
      part("sdb2", null, { parttype: "0x5" }),
      part("sdb3", null, { fstype: "swap" }),
      part("sdb4", null, { fstype: "LVM2_member", children: [part("mapper/trip", "/media/trip")] }),
    ),
    part("sdc", null, { size: 0 }),
    ...["mmcblk0boot0", "mtdblock0", "loop3"].map((name) => part(name, null, { size: 4e6 })),
  ];
  expect(chooseDrives(disks, new Set())).toMatchObject([{ device: "/dev/sdb", unmounted: [] }]);
});

test("a disk that lies mostly outside its partitions is warned of", () => {
  const sized = (size: number) =>
    disk("sdb", { size: 1000 * GB }, part("sdb1", "/m", { parttype: "0xc", size }));
  expect([GB, 990 * GB].map((size) => chooseDrives([sized(size)], new Set())[0]?.warning)).toEqual([
    "99% of its disk lies in no partition, and cannot be read",
    undefined,
  ]);
});

test("a disk can be passed over by its serial number or its device", async () => {
  const disks = [part("sdx", null, { serial: "WD1" }), part("sdy", null), part("sdz", "/m")];
  expect(await listed(disks, ["WD1", "/dev/sdz"])).toMatchObject([{ device: "/dev/sdy" }]);
});

test("a listing knows at once that it is out of date, but only for the drive that changed", async () => {
  const notes = tempFolder();
  vi.stubEnv("DECKWATCH_MOUNT_NOTES", notes);
  const drives = await listed(
    ["sdx", "sdxa"].map((name) => disk(name, {}, part(`${name}1`, `/media/${name}`))),
  );
  expect(drives.map((drive) => drive.isCurrent())).toEqual([true, true]);
  put(notes, "sdxa.swapping", "");
  expect(drives.map((drive) => drive.isCurrent())).toEqual([true, false]);
});
