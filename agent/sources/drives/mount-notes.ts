// systemd/mount-drive runs as root, apart from the service, and records what it did in files.
import { readdirSync, readFileSync, statSync } from "node:fs";
import path from "node:path";

interface MountNote {
  /** Differs for each mount, even of cards that have the same UUID. */
  id: string;
  /** What `mount` said, if it failed. */
  complaint: string;
}

/** By the device's kernel name, such as `sdb1`. `sdb.swapping` exists while an old card is unmounted. */
export type MountNotes = ReadonlyMap<string, MountNote>;

export function readMountNotes(): MountNotes {
  const folder = process.env.DECKWATCH_MOUNT_NOTES || "/run/deckwatch-mounts";
  const read = (name: string): [string, MountNote] => {
    const { ino, mtimeMs } = statSync(path.join(folder, name));
    const complaint = readFileSync(path.join(folder, name), "utf8").trim();
    return [name, { id: `${ino}-${mtimeMs}`, complaint }];
  };
  const names = unlessGone(() => readdirSync(folder)) ?? [];
  return new Map(names.map((name) => unlessGone(() => read(name))).filter((note) => note !== undefined));
}

/** Why the filesystem that is mounted at `root` may not show all its files. */
export function journalWarning(root: string): string | undefined {
  const state = unlessGone(() => readFileSync(`${root}.unclean`, "utf8").trim());
  if (state === undefined) return undefined;
  return state === "unknown"
    ? "the box lacks the tools to tell whether it was shut down cleanly; if it was not, its newest files may be missing"
    : "it was not shut down cleanly, and its journal is left unplayed, so its newest files may be missing";
}

function unlessGone<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}
