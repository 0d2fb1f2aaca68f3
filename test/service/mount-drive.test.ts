// With stand-ins for the system's tools. mounts.test.ts and test/box/ use the real ones.
import { execFile } from "node:child_process";
import { readFileSync } from "node:fs";
import path from "node:path";
import { promisify } from "node:util";
import { expect, test, vi } from "vitest";
import { journalWarning, readMountNotes } from "../../agent/sources/drives/mount-notes.ts";
import { ROOT } from "../support/cli.ts";
import { put, tempFolder } from "../support/folders.ts";
import { fakePrograms } from "./box.ts";

async function attach(type: string, { mountpoints = "", mount = "true", ...tools } = {}) {
  const [calls, folder] = [put(tempFolder(), "calls", ""), path.join(tempFolder(), "sdx1")];
  const note = (name: string) => `echo ${name} "$@" >>'${calls}'`;
  const { env } = fakePrograms({
    findmnt: "exit 1",
    lsblk: `case "$*" in *PKNAME*) echo /dev/sdx;; *) printf '${mountpoints}';; esac`,
    blkid: `echo ${type}`,
    losetup: `[ "$1" = --detach ] || echo /dev/loop99`,
    ...Object.fromEntries(["dumpe2fs", "xfs_logprint", "ntfsinfo"].map((tool) => [tool, "exit 127"])),
    blockdev: note("blockdev"),
    mount: `${note("mount")}; ${mount}`,
    ...tools,
  });
  vi.stubEnv("DECKWATCH_MOUNT_NOTES", tempFolder());
  const run = (action: string) =>
    promisify(execFile)(path.join(ROOT, "systemd/mount-drive"), [action, "/dev/sdx1", folder], {
      env: { ...process.env, ...env },
    });
  await run("attach");
  return { calls: readFileSync(calls, "utf8"), folder, detach: () => run("detach") };
}

test.each([
  ["ext4", "ext4 --options ro,nosuid,nodev,noexec,noload "],
  ["xfs", "xfs --options ro,nosuid,nodev,noexec,norecovery,nouuid "],
  ["exfat", "exfat --options ro,nosuid,nodev,noexec "],
  ["ntfs", "ntfs-3g --options ro,nosuid,nodev,noexec,norecover "],
])("%s is locked against writing before it is mounted without replay", async (type, expected) => {
  expect((await attach(type)).calls).toContain(`blockdev --setro /dev/sdx1\nmount --types ${expected}`);
});

test("a spare partition of the system's disk is left alone", async () => {
  expect((await attach("ext4", { mountpoints: "\\n/boot/efi\\n/\\n" })).calls).toBe("");
});

test("a device that cannot be locked is not mounted", async () => {
  const { calls } = await attach("ext4", { blockdev: "echo denied >&2; exit 1" });
  expect([calls, readMountNotes().get("sdx1")?.complaint]).toEqual(["", "denied"]);
});

test("exFAT is mounted through FUSE where the kernel lacks it", async () => {
  const { calls } = await attach("exfat", {
    mount: `[ "$2" = exfat-fuse ] || { echo unknown >&2; exit 32; }`,
  });
  expect(calls).toContain("mount --types exfat-fuse --options ro,");
  expect(readMountNotes().get("sdx1")?.complaint).toBe("");
});

test("why a mount failed is noted for the service, until the drive goes", async () => {
  const { detach } = await attach("ext4", { mount: "echo bad superblock >&2; exit 32" });
  expect(readMountNotes().get("sdx1")?.complaint).toBe("bad superblock");
  await detach();
  expect(readMountNotes().size).toBe(0);
});

test.each([
  [
    "a dirty XFS",
    "echo 'log tail: 11 head: 16 state: <DIRTY>'",
    expect.stringMatching(/^it was not shut down/),
  ],
  ["a clean XFS", "echo 'log tail: 2 head: 2 state: <CLEAN>'", undefined],
  ["an XFS on a box without its tools", "exit 127", expect.stringContaining("lacks the tools to tell")],
])("%s gets the warning that is due", async (_, xfs_logprint, warning) => {
  expect(journalWarning((await attach("xfs", { xfs_logprint })).folder)).toEqual(warning);
});
