// The package, on an emulated machine with a live systemd and udev. scripts/check-box runs this.
import { createHash } from "node:crypto";
import { createReadStream } from "node:fs";
import path from "node:path";
import { pipeline } from "node:stream/promises";
import { setTimeout as sleep } from "node:timers/promises";
import { beforeAll, beforeEach, describe, expect, test, vi } from "vitest";
import type { CheckResult } from "../../agent/doctor/check.ts";
import { VERSION } from "../../agent/platform/installation.ts";
import type { ListedEvent } from "../../agent/protocol/event.ts";
import type { Status } from "../../agent/protocol/status.ts";
import { colourModel } from "../vision/tiny-models.ts";
import { DISKS, type DiskName, drawRecordings, recordingsOn } from "./disks.ts";
import { Machine } from "./machine.ts";

const { DECKWATCH_BOX_ROOT = "", DECKWATCH_BOX_PACKAGE = "", DECKWATCH_BOX_UPGRADE = "" } = process.env;
const [PACKAGE, UPGRADE] = [DECKWATCH_BOX_PACKAGE, DECKWATCH_BOX_UPGRADE].map(
  (file) => `/root/${path.basename(file)}`,
);
const NEXT_VERSION = "9999";
const HOUR_MS = 3_600_000;

const SETTINGS = {
  vessel: "box",
  state: "/var/lib/deckwatch",
  workers: 1,
  detector: { model: "/opt/tiny/tiny.yaml" },
  sources: { drives: true, pollSeconds: 5 },
  status: { everyMinutes: 0.25 },
  uplink: { mqtt: { url: "mqtt://127.0.0.1" } },
};

let box: Machine;
const images = new Map<DiskName, { file: string; hash: string }>();

async function hashOf(file: string) {
  const hash = createHash("sha1");
  await pipeline(createReadStream(file), hash);
  return hash.digest("hex");
}

const image = (name: DiskName) => images.get(name)?.file;
const eventually = <T>(check: () => Promise<T>) =>
  vi.waitFor(check, { timeout: HOUR_MS / 12, interval: 2000 });
const json = async <T>(command: string): Promise<T> =>
  JSON.parse((await box.try(`deckwatch ${command} --json`)).stdout);
const faults = async () => (await json<CheckResult[]>("doctor")).filter(({ ok }) => !ok);

function configure(changes = {}) {
  return box.sh(`install -d -m 750 /etc/deckwatch
    echo '${JSON.stringify({ ...SETTINGS, ...changes })}' >/etc/deckwatch/deckwatch.yaml; sync`);
}

/** The status as it is watched from shore, without the drives that have gone. */
function reaches(expected: object, also = (_status: Status) => {}) {
  return eventually(async () => {
    const status: Status = JSON.parse(await box.sh("mosquitto_sub -t deckwatch/box/status -C 1 -W 20"));
    status.sources = status.sources.filter(({ state }) => state !== "absent");
    expect(status).toMatchObject({ online: true, ...expected });
    also(status);
    return status;
  });
}

/** Waits until the one drive is safe to remove, with every visit on it found and nothing blamed. */
async function finishes(name: DiskName) {
  const count = recordingsOn(name);
  const { sources } = await reaches({ sources: [{ safeToRemove: true }] }, ({ sources }) =>
    expect(sources[0]?.recordings).toBeGreaterThan(0),
  );
  expect(sources).toMatchObject([{ state: "finished", recordings: count, pending: 0, problems: 0 }]);
  const events = (await json<ListedEvent[]>("events --kind sighting")).filter(
    ({ camera }) => camera === name,
  );
  expect(events.map(({ clip }) => (clip?.bytes ?? 0) > 0)).toEqual(Array(count).fill(true));
  return sources[0] as Status["sources"][number];
}

async function expectUnchanged(name: DiskName) {
  expect(await hashOf(image(name) ?? "")).toBe(images.get(name)?.hash);
}

async function remove(name: DiskName) {
  await box.pull(name);
  await reaches({ sources: [] });
  await expectUnchanged(name);
}

/** Asks the ledger, since the status does not tell of each file. Debian 11's own SQLite is too old to read it. */
async function untilMidScan(name: DiskName) {
  const count = `SELECT count(*) FROM recordings WHERE camera = '${name}' AND status = 'examined'`;
  const ledger = "require('better-sqlite3')('/var/lib/deckwatch/ledger.sqlite', { readonly: true })";
  const ask = `cd /usr/lib/deckwatch; bin/node -p "${ledger}.prepare(process.argv[1]).pluck().get()" "${count}"`;
  const examined = await eventually(async () => {
    const found = Number(await box.sh(ask));
    expect(found).toBeGreaterThan(0);
    return found;
  });
  expect(examined).toBeLessThan(recordingsOn(name) - 1);
}

async function cutPowerAndBoot(clock?: string) {
  await box.cutPower();
  await box.boot(clock);
  expect(await box.sh("systemctl is-active deckwatch; systemctl --failed --no-legend")).toBe("active");
  return json<Status>("status");
}

describe.runIf(DECKWATCH_BOX_ROOT)("an emulated box", { timeout: HOUR_MS }, () => {
  beforeAll(async () => {
    const manifest = colourModel();
    const model = [manifest, manifest.replace(/yaml$/, "onnx")];
    const files = [DECKWATCH_BOX_PACKAGE, DECKWATCH_BOX_UPGRADE, ...model, ...(await drawRecordings())];
    box = await Machine.build(DECKWATCH_BOX_ROOT, files);
    await box.boot();
    for (const [name, script] of Object.entries(DISKS)) {
      const file = await box.makeDisk(`NAME=${name}; ${script}`);
      images.set(name as DiskName, { file, hash: await hashOf(file) });
    }
    await configure();
    await box.sh(`install -D -m 644 -t /opt/tiny /root/tiny.*; sync; dpkg --install ${PACKAGE}`);
  }, HOUR_MS);

  beforeEach(({ onTestFailed }) =>
    onTestFailed(async () => {
      const { stdout } = await box.try("lsblk; journalctl --boot --unit 'deckwatch*' --lines 80");
      console.error(box.console, stdout);
      await box.pullAll();
    }, HOUR_MS),
  );

  test("the package's service runs, doctor is content, and status does not pretend to someone without sudo", async () => {
    await reaches({ state: "idle", version: VERSION, provider: "cpu" });
    expect(await faults()).toEqual([]);
    const asked = await box.try("setpriv --reuid nobody --regid nogroup --clear-groups deckwatch status");
    expect(asked).toMatchObject({ code: 2, stdout: "", stderr: expect.stringContaining("sudo") });
  });

  test.each(["ext4", "xfs", "exfat", "ntfs", "fat"] as const)(
    "a drive with %s is locked, examined and left unchanged",
    async (name) => {
      await box.plug(name, image(name));
      const { root, problem } = await finishes(name);
      expect([problem, await box.sh(`blockdev --getro /dev/${path.basename(root)}`)]).toEqual([
        undefined,
        "1",
      ]);
      await remove(name);
    },
  );

  test("exFAT is read through FUSE on a kernel that lacks it", async () => {
    await box.sh(
      "echo install exfat /bin/false >/run/jetpack.conf; install -D -t /run/modprobe.d /run/jetpack.conf; modprobe -r exfat",
    );
    await box.plug("fuse", image("fuse"));
    const { root } = await finishes("fuse");
    expect(await box.sh(`findmnt -no FSTYPE ${root}; rm -r /run/modprobe.d`)).toBe("fuseblk");
    await remove("fuse");
  });

  test.each(["dirtyExt4", "dirtyXfs"] as const)(
    "%s is warned of, and its journal is not replayed",
    async (name) => {
      await box.plug(name, image(name));
      expect((await finishes(name)).problem).toContain("not shut down cleanly");
      await remove(name);
    },
  );

  test("a disk with a partition that will not mount is never safe to remove", async () => {
    await box.sh("systemd-run --unit heard mosquitto_sub -t deckwatch/box/status");
    await box.plug("damaged", image("damaged"));
    const problem = expect.stringMatching(/sd.2 could not be mounted as ext4: it is damaged/);
    await reaches({ sources: [{ state: "incomplete" }, { state: "unmounted", problem }] });
    expect(await faults()).toMatchObject([{ check: "drive", detail: problem }]);
    await remove("damaged");
    const heard = await box.sh("systemctl stop heard; journalctl --unit heard --output cat --all");
    expect([heard.includes('"unmounted"'), heard.includes('"safeToRemove":true')]).toEqual([true, false]);
  });

  test("each card that is swapped into a reader is examined, even one that is pulled in mid-scan", async () => {
    await box.plug("reader");
    for (const name of ["card", "twinCard", "wholeCard"] as const) {
      const { events } = await reaches({});
      await box.changeCard("reader", image(name));
      await reaches({ events: { sighting: (events.sighting ?? 0) + 1 } });
      await finishes(name);
    }
    await box.changeCard("reader", image("pulledCard"));
    await untilMidScan("pulledCard");
    await box.changeCard("reader");
    await reaches({ sources: [] });
    await box.changeCard("reader", image("pulledCard"));
    await finishes("pulledCard");
    await box.pull("reader");
    await reaches({ sources: [] });
    for (const name of ["card", "twinCard", "wholeCard", "pulledCard"] as const) await expectUnchanged(name);
  });

  test("a drive that is pulled in mid-scan is finished when it returns", async () => {
    await box.plug("pulled", image("pulled"));
    await untilMidScan("pulled");
    await remove("pulled");
    const { sources } = await json<Status>("status");
    expect(sources.filter(({ pending }) => pending > 0)).toMatchObject([{ state: "absent", problems: 0 }]);
    await box.plug("pulled", image("pulled"));
    await finishes("pulled");
    await remove("pulled");
  });

  test("after a power cut in mid-scan, the drive that is still plugged in is finished", async () => {
    await box.plug("powerCut", image("powerCut"));
    await untilMidScan("powerCut");
    await cutPowerAndBoot();
    await finishes("powerCut");
    await remove("powerCut");
    await box.sh("deckwatch verify");
  });

  test("doctor sees what the sandbox hides, whether or not the service runs", async () => {
    await box.sh("mkdir -p /home/skipper/video; install -d -o deckwatch /srv/out");
    await configure({ sources: { folders: ["/home/skipper/video"] }, uplink: { folder: "/srv/out" } });
    const remedies = async () =>
      (await faults()).map(({ detail, remedy }) => `${detail} ${remedy}`).join("\n");
    for (const verb of ["restart", "stop"]) {
      await box.sh(`systemctl ${verb} deckwatch`);
      const said = await remedies();
      for (const words of ["/home/skipper/video", "ProtectHome", "ReadWritePaths=-/srv/out"])
        expect(said).toContain(words);
    }
    // As the manual has it. The last folder is missing.
    await box.sh(`mkdir /run/systemd/system/deckwatch.service.d; cd /run/systemd/system/deckwatch.service.d
      printf '[Service]\\nProtectHome=read-only\\nReadWritePaths=-/srv/out -/mnt/outbound\\n' >loosen.conf
      systemctl daemon-reload; systemctl start deckwatch`);
    expect(await remedies()).toBe("");
    await configure();
    await box.sh(
      "rm -r /run/systemd/system/deckwatch.service.d; systemctl daemon-reload; systemctl restart deckwatch",
    );
  });

  test("a box with a dead clock says so, keeps its airtime count, and goes on working", async () => {
    const before = await json<Status>("status");
    expect(before.link.dayBytes).toBeGreaterThan(0);
    await box.sh("systemctl stop deckwatch; sync");
    const { clock, link } = await cutPowerAndBoot("2000-01-01T00:00:00");
    expect(Date.parse(await box.sh("date -Is"))).toBeLessThan(Date.parse(before.time) - 24 * HOUR_MS);
    expect(clock).toBeDefined();
    expect(link.monthBytes).toBeGreaterThanOrEqual(before.link.monthBytes);
    expect(await faults()).toMatchObject([{ check: "clock" }]);
    await box.plug("deadClock", image("deadClock"));
    await finishes("deadClock");
    await remove("deadClock");
  });

  test("a power cut at any stage of an upgrade leaves a working box, and the upgrade can be undone", async () => {
    const { events } = await json<Status>("status");
    const upgradeUntil = (condition: string) =>
      box.sh(`systemd-run --unit upgrade dpkg --install ${UPGRADE}
        until ${condition}; do systemctl is-active --quiet upgrade; sleep 0.1; done`);
    const release = await box.sh("readlink /opt/deckwatch/current");

    await upgradeUntil("[ -e /usr/lib/deckwatch/bin/node.dpkg-new ]");
    expect(await cutPowerAndBoot()).toMatchObject({ online: true, version: VERSION, events });

    await upgradeUntil(`[ "$(readlink /opt/deckwatch/current)" != ${release} ]`);
    expect(await cutPowerAndBoot()).toMatchObject({ online: true, events });

    // The filesystem's journal then holds what was renamed, but what was written and not synced is still in memory.
    await box.sh("dpkg --configure -a");
    await sleep(17_000);
    expect(await cutPowerAndBoot()).toMatchObject({ online: true, version: NEXT_VERSION, events });
    await box.plug("ext4", image("ext4"));
    await finishes("ext4");
    const upgraded = await json<Status>("status");

    await box.sh("deckwatch-rollback");
    await reaches({ version: VERSION, events: upgraded.events, sources: [{ safeToRemove: true }] });
    await remove("ext4");
  });

  test("an upgrade whose add-on cannot load is refused, and the service is not even restarted", async () => {
    const running = () =>
      box.sh("systemctl show --property MainPID deckwatch; readlink /opt/deckwatch/current");
    const before = await running();
    const { code, stderr } =
      await box.try(`cp -a --link /usr/lib/deckwatch /usr/lib/broken; cd /usr/lib/broken
      addon=$(find . -name better_sqlite3.node); rm $addon; echo broken >$addon; scripts/install --link`);
    expect([code, await running()]).toEqual([2, before]);
    expect(stderr).toContain("better_sqlite3.node");
  });
});
