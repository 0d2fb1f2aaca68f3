// The service's systemd unit, as far as it decides which files the service can reach.
import { execFile } from "node:child_process";
import { readdir, readFile } from "node:fs/promises";
import path from "node:path";
import { promisify } from "node:util";
import { isWithin } from "../platform/files.ts";

const UNIT = "deckwatch.service";
const PATIENCE_MS = 10_000;
/** In order of precedence: a file in one folder hides files of the same name in later ones. */
const UNIT_FOLDERS = ["/etc", "/run", "/usr/local/lib", "/lib", "/usr/lib"].map(
  (top) => `${top}/systemd/system`,
);

const HOMES = ["/home", "/root", "/run/user"];
const SYSTEM = ["/usr", "/boot", "/efi"];
const OWN_FOLDERS = {
  StateDirectory: "/var/lib",
  CacheDirectory: "/var/cache",
  LogsDirectory: "/var/log",
  RuntimeDirectory: "/run",
};

/** The words of each of the unit's settings, in the order given. */
export type Unit = ReadonlyMap<string, readonly string[]>;

/** What the sandbox makes of a folder and all below it. */
export interface Rule {
  folder: string;
  /** Both `sealed` and `emptied` hide a folder, but a bind mount can expose a path below an `emptied` one. */
  effect: "sealed" | "emptied" | "read-only" | "writable";
  isBind?: boolean;
  /** The setting behind it, as written. */
  setting: string;
}

/** Reads a unit's files, in the order that they apply, or what `systemctl show` prints. */
export function parseUnit(text: string): Unit {
  const unit = new Map<string, string[]>();
  for (const line of text
    .replace(/^\s*[#;].*\n/gm, "")
    .replace(/\\\r?\n/g, " ")
    .split("\n")) {
    const [, key, value = ""] = /^\s*(\w+)\s*=(.*)/.exec(line) ?? [];
    const words = [...value.matchAll(/(?:"[^"]*"|'[^']*'|\S)+/g)].map(([word]) =>
      word.replace(/"([^"]*)"|'([^']*)'/g, "$1$2"),
    );
    // An empty value takes back the earlier ones.
    if (key) unit.set(key, words.length === 0 ? [] : [...(unit.get(key) ?? []), ...words]);
  }
  return unit;
}

/** The installed unit with its drop-ins, if there is one. */
export async function readUnit(signal: AbortSignal): Promise<Unit | undefined> {
  const run = promisify(execFile)("systemctl", ["show", UNIT], { signal, timeout: PATIENCE_MS });
  const shown = parseUnit((await run.catch(() => undefined))?.stdout ?? "");
  if (shown.get("LoadState")?.[0] === "loaded") return shown;
  // Only root can reach systemd without D-Bus, which a small system lacks.
  const folders = process.env.SYSTEMD_UNIT_PATH?.split(":").filter(Boolean) ?? UNIT_FOLDERS;
  const own = (await Promise.all(folders.map((folder) => textOf(path.join(folder, UNIT))))).find(Boolean);
  if (!own) return undefined;
  const dropIns = new Map<string, string>();
  for (const folder of folders.toReversed().map((one) => path.join(one, `${UNIT}.d`))) {
    for (const name of await readdir(folder).catch(() => []))
      if (name.endsWith(".conf")) dropIns.set(name, await textOf(path.join(folder, name)));
  }
  return parseUnit([own, ...[...dropIns.keys()].sort().map((name) => dropIns.get(name))].join("\n"));
}

function textOf(file: string): Promise<string> {
  return readFile(file, "utf8").catch(() => "");
}

/** The settings file that the unit's service reads. */
export async function settingsFileOf(unit: Unit): Promise<string | undefined> {
  const flag = / --config[ =](\S+)/.exec(unit.get("ExecStart")?.join(" ") ?? "")?.[1];
  if (flag) return flag;
  const files = [...(unit.get("EnvironmentFile") ?? []), ...(unit.get("EnvironmentFiles") ?? [])];
  const texts = await Promise.all(files.map((file) => textOf(file.replace(/^-/, ""))));
  const lines = [...(unit.get("Environment") ?? []), ...texts.flatMap((text) => text.split("\n"))];
  return lines.flatMap((line) => /^DECKWATCH_CONFIG=["']?(.*?)["']?\s*$/.exec(line)?.[1] ?? []).at(-1);
}

/** The paths that the unit names without a dash, and so will not start without. */
export function requiredPaths(unit: Unit): { key: string; file: string }[] {
  return ["ReadWritePaths", "ReadOnlyPaths", "InaccessiblePaths", "BindPaths", "BindReadOnlyPaths"].flatMap(
    (key) =>
      (unit.get(key) ?? [])
        .filter((word) => word.startsWith("/"))
        .map((word) => ({ key, file: word.replace(/:.*/, "") })),
  );
}

/** The unit's sandbox, after systemd.exec(5). Of two rules for one folder, the later holds. */
export function rulesOf(unit: Unit): Rule[] {
  const chosen = (key: string, choices: Record<string, [Rule["effect"], string[]]>): Rule[] => {
    const value = (unit.get(key)?.at(-1) ?? "").replace(/^(true|on|1)$/, "yes");
    const [effect = "writable", folders = []] = choices[value] ?? [];
    return folders.map((folder) => ({ folder, effect, setting: `${key}=${value}` }));
  };
  const listed = (key: string, effect: Rule["effect"], base = "/"): Rule[] =>
    (unit.get(key) ?? []).map((word) => {
      const [first = "", second] = word.replace(/^-?\+?/, "").split(":");
      const isBind = key.startsWith("Bind") || key in OWN_FOLDERS;
      const folder = path.resolve(base, key.startsWith("Bind") ? (second ?? first) : first);
      return { folder, effect, isBind, setting: `${key}=${word}` };
    });
  const emptyTmp: [Rule["effect"], string[]] = ["emptied", ["/tmp", "/var/tmp"]];
  return [
    ...chosen("ProtectSystem", {
      yes: ["read-only", SYSTEM],
      full: ["read-only", [...SYSTEM, "/etc"]],
      strict: ["read-only", ["/"]],
    }),
    ...chosen("ProtectSystem", { strict: ["writable", ["/dev", "/proc", "/sys", ...HOMES]] }),
    ...listed("ReadWritePaths", "writable"),
    ...chosen("ProtectHome", {
      yes: ["sealed", HOMES],
      tmpfs: ["emptied", HOMES],
      "read-only": ["read-only", HOMES],
    }),
    ...chosen("PrivateTmp", { yes: emptyTmp, disconnected: emptyTmp }),
    ...listed("TemporaryFileSystem", "emptied"),
    ...Object.entries(OWN_FOLDERS).flatMap(([key, base]) => listed(key, "writable", base)),
    ...listed("ReadOnlyPaths", "read-only"),
    ...listed("BindReadOnlyPaths", "read-only"),
    ...listed("BindPaths", "writable"),
    ...listed("InaccessiblePaths", "sealed"),
  ];
}

/** The rule that decides what the service can do with a path. None if the sandbox leaves it alone. */
export function ruleFor(rules: readonly Rule[], file: string): Rule | undefined {
  const over = rules
    .filter(({ folder }) => isWithin(folder, file))
    .sort((a, b) => a.folder.length - b.folder.length);
  return over.reduce<Rule | undefined>((outer, inner) => {
    const stays = outer?.effect === "sealed" || (outer?.effect === "emptied" && !inner.isBind);
    return stays ? outer : inner;
  }, undefined);
}
