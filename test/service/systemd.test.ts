import { execFile, spawn } from "node:child_process";
import { cpSync, existsSync, mkdirSync, readdirSync, readFileSync, symlinkSync } from "node:fs";
import path from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { promisify } from "node:util";
import { beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { VERSION } from "../../agent/platform/installation.ts";
import { ROOT } from "../support/cli.ts";
import { put, tempFolder } from "../support/folders.ts";
import { drawVideo, nameAt } from "../support/footage.ts";
import { boxSettings, deliver, eventually, fakePrograms, gatedFfmpeg, runService } from "./box.ts";

const run = promisify(execFile);

describe("installed under another root", () => {
  const [checkout, root] = [tempFolder(), tempFolder()];
  const install = (...args: string[]) =>
    run(path.join(checkout, "scripts/install"), ["--root", root, ...args]);
  const units = path.join(root, "etc/systemd/system");

  beforeAll(async () => {
    // The checkout, with links for its packages, which would take most of a gigabyte to copy.
    const parts = [
      "package.json",
      "package-lock.json",
      "dist",
      "agent",
      "models/built",
      "scripts",
      "systemd",
    ];
    await run("cp", ["-R", "--parents", ...parts, checkout], { cwd: ROOT });
    mkdirSync(path.join(checkout, "node_modules"));
    for (const name of readdirSync(path.join(ROOT, "node_modules")))
      symlinkSync(path.join(ROOT, "node_modules", name), path.join(checkout, "node_modules", name));
    await install();
  });

  test("packages that only development needs are left out", () => {
    const packages = readdirSync(path.join(root, "opt/deckwatch/current/node_modules"));
    expect(["better-sqlite3", "typescript", "vitest"].filter((name) => packages.includes(name))).toEqual([
      "better-sqlite3",
    ]);
  });

  test("an upgrade keeps settings and state, and one that does not run changes nothing", async () => {
    const settings = put(root, "etc/deckwatch/deckwatch.yaml", "uplink: { profile: satellite }\n");
    const kept = put(root, "var/lib/deckwatch/damaged-1/ledger.sqlite", "kept");
    await install("--shore");
    const main = path.join(checkout, "dist/agent/cli/main.js");
    put(checkout, "dist/agent/cli/main.js", "process.exit(1)");
    await expect(install()).rejects.toThrow();
    cpSync(path.join(ROOT, "dist/agent/cli/main.js"), main);

    expect([settings, kept].map((file) => readFileSync(file, "utf8"))).toEqual([
      "uplink: { profile: satellite }\n",
      "kept",
    ]);
    expect(readdirSync(path.join(root, "opt/deckwatch/releases"))).toHaveLength(1);
    const { stdout } = await run(path.join(root, "usr/local/bin/deckwatch"), ["status", "--json"]);
    expect(JSON.parse(stdout)).toMatchObject({
      version: VERSION,
      link: { profile: "satellite" },
      disk: { setAside: path.dirname(kept) },
    });
  });

  test("the units pass systemd-analyze verify, and the services score under 3.5 for exposure", async () => {
    // Their programs are looked for on this machine, so the copies name them below the root.
    const folder = tempFolder();
    const rooted = (name: string, as = name) =>
      put(
        folder,
        as,
        readFileSync(path.join(ROOT, "systemd", name), "utf8").replaceAll("/opt/", `${root}/opt/`),
      );
    const services = [rooted("deckwatch.service"), rooted("deckwatch-shore.service")];
    const mount = rooted("deckwatch-mount@.service", "deckwatch-mount@sdx1.service");
    const { stderr } = await run("systemd-analyze", ["verify", "--man=no", ...services, mount]);
    expect(stderr).not.toContain("deckwatch");
    for (const unit of services) {
      const { stdout } = await run("systemd-analyze", ["security", "--offline=true", unit]);
      expect(Number(/exposure level for \S+ ([\d.]+)/.exec(stdout)?.[1])).toBeLessThan(3.5);
    }
    expect(existsSync(path.join(units, "multi-user.target.wants/deckwatch.service"))).toBe(true);
    expect(existsSync(path.join(root, "etc/udev/rules.d/90-deckwatch.rules"))).toBe(true);
  });
});

describe("mount-drive", () => {
  async function attach(type: string, mountpoints = "") {
    const calls = put(tempFolder(), "calls", "");
    const note = (name: string) => `echo ${name} "$@" >>'${calls}'`;
    const { env } = fakePrograms({
      findmnt: "exit 1",
      lsblk: `case "$*" in *PKNAME*) echo /dev/sdx;; *) printf '${mountpoints}';; esac`,
      blkid: `echo ${type}`,
      dumpe2fs: "true",
      blockdev: note("blockdev"),
      mount: note("mount"),
    });
    await run(path.join(ROOT, "systemd/mount-drive"), ["attach", "/dev/sdx1", tempFolder()], { env });
    return readFileSync(calls, "utf8");
  }

  test.each([
    ["ext4", "ext4 --options ro,nosuid,nodev,noexec,noload "],
    ["xfs", "xfs --options ro,nosuid,nodev,noexec,norecovery,nouuid "],
    ["exfat", "exfat --options ro,nosuid,nodev,noexec "],
    ["ntfs", "ntfs-3g --options ro,nosuid,nodev,noexec,norecover "],
  ])("%s is locked against writing before it is mounted without replay", async (type, expected) => {
    expect(await attach(type)).toContain(`blockdev --setro /dev/sdx1\nmount --types ${expected}`);
  });

  test("a spare partition of the system's disk is left alone", async () => {
    expect(await attach("ext4", "\\n/boot/efi\\n/\\n")).toBe("");
  });
});

// Node cannot listen on a datagram socket that has a path.
const LISTENER = `
import socket, sys
listener = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
listener.bind(sys.argv[1])
while True: print(listener.recv(4096).decode(), flush=True)`;

test("READY and WATCHDOG reach the notify socket, and the watchdog starves while work is stuck", async () => {
  const socket = path.join(tempFolder(), "notify");
  const listener = spawn("python3", ["-c", LISTENER, socket]);
  onTestFinished(() => void listener.kill());
  let heard = "";
  listener.stdout.on("data", (text) => (heard += text));
  const feeds = () => heard.split("WATCHDOG=1").length - 1;
  await eventually(() => expect(existsSync(socket)).toBe(true));

  const [folder, recording] = [tempFolder(), path.join(tempFolder(), nameAt(0))];
  await drawVideo(recording, { seconds: 2 });
  const ffmpeg = gatedFfmpeg(nameAt(0));
  const box = boxSettings({
    sources: { folders: [folder] },
    ffmpeg: { path: ffmpeg.path, stallSeconds: 600 },
  });
  const service = await runService(box, { NOTIFY_SOCKET: socket, WATCHDOG_USEC: "1000000" });
  await eventually(() => expect([heard.includes("READY=1"), feeds() > 1]).toEqual([true, true]));

  deliver(recording, folder);
  await ffmpeg.reached();
  const starved = await eventually(async () => {
    const before = feeds();
    await sleep(1500);
    expect(feeds()).toBe(before);
    return before;
  });
  ffmpeg.open();
  await eventually(() => expect(feeds()).toBeGreaterThan(starved));
  expect(await service.stop()).toMatchObject({ code: 0 });
});
