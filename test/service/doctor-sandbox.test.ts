import { spawnSync } from "node:child_process";
import { setMaxListeners } from "node:events";
import { readFileSync, symlinkSync } from "node:fs";
import path from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import { loadSettings } from "../../agent/cli/wiring/settings.ts";
import { checkSandbox } from "../../agent/doctor/sandbox.ts";
import { parseUnit, ruleFor, rulesOf } from "../../agent/doctor/unit.ts";
import { ROOT } from "../support/cli.ts";
import { put, tempFolder } from "../support/folders.ts";
import { boxSettings, fakePrograms, runService } from "./box.ts";

const SHIPPED = readFileSync(path.join(ROOT, "systemd/deckwatch.service"), "utf8");
const CAN_UNSHARE = spawnSync("unshare", ["--mount", "true"]).status === 0;

/** The shipped unit, set to read these settings, where `systemctl` says this or cannot reach systemd. */
function installed(settings: object, { dropIn = "", shown = (_config: string) => "" } = {}) {
  const [units, folder] = [tempFolder(), tempFolder()];
  const config = put(
    folder,
    "deckwatch.yaml",
    JSON.stringify({ state: "/var/lib/deckwatch/test", ...settings }),
  );
  put(units, "deckwatch.service", SHIPPED);
  const ours = `[Service]\nEnvironmentFile=\nEnvironment=DECKWATCH_CONFIG=${config}\nBindReadOnlyPaths=${folder}\n`;
  put(units, "deckwatch.service.d/10-test.conf", ours);
  put(units, "deckwatch.service.d/override.conf", `[Service]\n${dropIn}\n`);
  const systemctl = shown(config) ? `cat '${put(units, "shown", shown(config))}'` : "exit 1";
  vi.stubEnv("PATH", fakePrograms({ systemctl }).env.PATH);
  vi.stubEnv("SYSTEMD_UNIT_PATH", units);
  onTestFinished(() => void vi.unstubAllEnvs());
  return config;
}

/** ffmpeg is left out, since a test's may lie anywhere. */
async function check(config: string, state?: string) {
  const settings = loadSettings({ config, ...(state && { state }) });
  const ffmpeg = { ...settings.ffmpeg, path: "none", probePath: "none" };
  const { signal } = new AbortController();
  setMaxListeners(0, signal);
  return checkSandbox({ ...settings, ffmpeg }, config, signal);
}

const OUTSIDE = {
  sources: { folders: ["/home/x", "/tmp/in", "/mnt/recorder"] },
  detector: { model: "/home/x/model/best.yaml" },
  voyage: { zones: "/root/zones.json" },
  uplink: { folder: "/srv/out", https: { url: "https://shore.example", token: { file: "/home/x/token" } } },
};

test("with the service down, each path that its unit would keep from it is named, with the drop-in", async () => {
  const faults = await check(installed({ ...OUTSIDE, state: "/data/state" }));
  expect(faults.map(({ ok, detail, remedy }) => `${ok} ${detail} | ${remedy}`)).toEqual(
    [
      /^false state: \/data\/state is read-only.* ReadWritePaths=-\/data\/state,/,
      /\/home\/x is hidden .*ProtectHome=yes.* ProtectHome=tmpfs and BindReadOnlyPaths=-\/home\/x,/,
      /\/tmp\/in is hidden .*PrivateTmp=yes.* BindReadOnlyPaths=-\/tmp\/in,/,
      /uplink.folder: \/srv\/out is read-only.* ReadWritePaths=-\/srv\/out,/,
      /voyage.zones: \/root\/zones.json is hidden/,
      /detector.model: .* BindReadOnlyPaths=-\/home\/x\/model,/,
      /uplink.https.token: \/home\/x\/token is hidden/,
    ].map((pattern) => expect.stringMatching(pattern)),
  );
});

test("the drop-ins that it gives mend them all", async () => {
  const remedies = (await check(installed(OUTSIDE))).map(({ remedy }) => remedy);
  const dropIn = remedies
    .join()
    .match(/\w+=[^\s,]+/g)
    ?.join("\n");
  expect(await check(installed(OUTSIDE, { dropIn }))).toMatchObject([{ check: "sandbox", ok: true }]);
});

test("what systemd itself shows goes before the files", async () => {
  const shown = (config: string) =>
    `LoadState=loaded\nEnvironment=A=b DECKWATCH_CONFIG=${config}\nProtectSystem=strict\nProtectHome=read-only\nPrivateTmp=no\nStateDirectory=deckwatch\nReadWritePaths=-/srv/other\n`;
  expect(await check(installed(OUTSIDE, { shown }))).toMatchObject([
    { detail: expect.stringContaining("/srv/out") },
  ]);
});

test("a link into a home is followed, and a path that would stop the service from starting is named", async () => {
  const folder = tempFolder();
  symlinkSync("/home", path.join(folder, "video"));
  const dropIn = `BindReadOnlyPaths=${folder}\nReadWritePaths=/no/such/folder`;
  expect(await check(installed({ sources: { folders: [`${folder}/video`] } }, { dropIn }))).toMatchObject([
    { detail: expect.stringContaining("which leads to /home, is hidden") },
    { remedy: expect.stringContaining("ReadWritePaths=-/no/such/folder") },
  ]);
});

test("settings that are not the unit's, or another state folder, are not held to its sandbox", async () => {
  const config = installed(OUTSIDE);
  expect(await check(put(tempFolder(), "own.yaml", JSON.stringify({ ...OUTSIDE, state: "state" })))).toEqual(
    [],
  );
  expect(await check(config, tempFolder())).toEqual([]);
});

test.each([
  ["ReadWritePaths=/srv/out", "/srv/out/events", "writable"],
  ["ReadWritePaths=/srv/out", "/srv/outer", "read-only"],
  ['ReadWritePaths=/a \\\n  "-/srv/my out/"', "/srv/my out", "writable"],
  ["ReadWritePaths=/srv\nReadWritePaths=", "/srv", "read-only"],
  ["ReadWritePaths=/srv\nReadOnlyPaths=/srv/a", "/srv/a", "read-only"],
  ["ReadWritePaths=/home/x", "/home/x", "sealed"],
  ["BindPaths=/home/x", "/home/x", "sealed"],
  ["ProtectHome=read-only\nReadWritePaths=/home/x", "/home/x", "writable"],
  ["ProtectHome=no", "/home/x", "writable"],
  ["ReadWritePaths=/tmp/x", "/tmp/x", "emptied"],
  ["", "/etc/ssl/private/box.key", "sealed"],
])("under the shipped unit and %j, %s is %s", (dropIn, file, effect) => {
  expect(ruleFor(rulesOf(parseUnit(`${SHIPPED}\n${dropIn}`)), file)?.effect).toBe(effect);
});

test.runIf(CAN_UNSHARE)("a running service is asked what it finds, whatever its unit now says", async () => {
  const [hidden, seen, out] = [tempFolder(), tempFolder(), tempFolder()];
  const box = boxSettings({ sources: { folders: [hidden, seen] }, uplink: { folder: out } });
  const mounts = `mount -t tmpfs none ${hidden} && mount --bind -o ro ${out} ${out} && exec "$@"`;
  await runService(box, {}, ["unshare", "--mount", "sh", "-c", mounts, "sh"]);
  expect(await check(box.config)).toMatchObject([
    { ok: false, detail: expect.stringContaining(`${hidden} is hidden from the running service`) },
    { ok: false, remedy: expect.stringContaining(`ReadWritePaths=-${out}`) },
  ]);
});
