import { afterEach, expect, test, vi } from "vitest";
import { Drives } from "../../agent/sources/drives.ts";
import { chooseVolumes, systemDevices } from "../../agent/sources/volumes.ts";
import { fakeLsblk } from "./box.ts";

afterEach(() => vi.unstubAllEnvs());

/** Through drivelist itself. */
function listed(blockdevices: object[]) {
  vi.stubEnv("PATH", fakeLsblk(blockdevices).env.PATH);
  return new Drives().list(new AbortController().signal);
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
  const volumes = await listed([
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
  expect(volumes).toEqual([
    { key: "drive:nvme7n1p1-id", name: "nvme7n1p1-id", root: "/mnt/ssd", readOnly: false },
    { key: "drive:sdx1-id", name: "TRIP 4", root: "/media/sdx1", readOnly: true },
  ]);
});

test("a box that boots from USB leaves that disk out, and finds an encrypted drive and an unpartitioned one", async () => {
  const usb = { tran: "usb", rm: true, hotplug: true };
  const volumes = await listed([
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
  expect(volumes.map(({ root }) => root)).toEqual(["/media/trip", "/media/whole"]);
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
  expect(chooseVolumes(disks, systemDevices(mountinfo))).toMatchObject([{ root: "/media/trip" }]);
});

test("clones that are attached together, and drives without a UUID, are told apart", () => {
  const disks = [
    part("sdw", "/a", { uuid: "same" }),
    part("sdx", "/b", { uuid: "same" }),
    part("sdy", "/c", { uuid: null, serial: "WD1", size: 5 }),
    part("sdz", "/d", { uuid: null, serial: "WD2", size: 5 }),
  ];
  expect(new Set(chooseVolumes(disks, new Set()).map(({ key }) => key)).size).toBe(4);
});
