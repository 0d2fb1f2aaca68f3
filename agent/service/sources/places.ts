import { opendir, stat } from "node:fs/promises";
import path from "node:path";
import { withinMs } from "../../platform/abandon.ts";
import { isWithin, resolveLinks } from "../../platform/files.ts";
import type { Drives } from "../../sources/drives/drives.ts";
import { journalWarning } from "../../sources/drives/mount-notes.ts";
import { type Drive, type Volume, volumesOf } from "../../sources/drives/volumes.ts";
import { openFolder, type Source } from "../../sources/source.ts";
import type { ServiceSettings } from "../settings.ts";

const RESOLVE_MS = 3000;

/** A drive or a folder that the service is to watch. */
export interface Place {
  /** Identifies the place, even against another drive that is later mounted at the same root. */
  readonly tag: string;
  readonly root: string;
  /** On a read-only mount, no file can still be growing. */
  readonly readOnly: boolean;
  readonly warning?: string;
  /** Can hang on a dead drive or share, so poll the root first. */
  open(signal: AbortSignal): Promise<Source>;
}

export function folderPlace(root: string): Place {
  return {
    tag: root,
    root,
    readOnly: false,
    async open() {
      const folder = await openFolder(root);
      return { ...folder, isAttached: async () => (await folder.isAttached()) && holdsAnything(folder.root) };
    },
  };
}

// A share that goes away leaves an empty folder, which must not read as the deletion of all its files.
async function holdsAnything(root: string): Promise<boolean> {
  try {
    for await (const _ of await opendir(root)) return true;
    return false;
  } catch {
    return false;
  }
}

export function drivePlaces(found: readonly Drive[], drives: Drives): Place[] {
  const warningFor = ({ root }: Volume): string | undefined => {
    const drive = found.find(({ volumes }) => volumes.some((volume) => volume.root === root));
    return [journalWarning(root), drive?.warning].filter(Boolean).join("; ") || undefined;
  };
  return volumesOf(found).map((volume) => {
    const { key, name, root, readOnly, mountId } = volume;
    return {
      tag: `${key} ${root} ${mountId}`,
      root,
      readOnly,
      warning: warningFor(volume),
      async open(signal) {
        const opened = await stat(root);
        const isAttached = async () =>
          (await stat(root).catch(() => null))?.dev === opened.dev && drives.holds(volume, signal);
        return { key, name, root, isAttached };
      },
    };
  });
}

/**
 * The folders that Deckwatch writes to, as written and with links resolved. They are never taken for video.
 */
export async function ownFolders({ state, uplink }: ServiceSettings, signal: AbortSignal): Promise<string[]> {
  const written = [state, ...(uplink.folder ? [uplink.folder] : [])];
  // A dead share never answers, and analysis must not wait for a destination.
  const resolve = (folder: string) =>
    withinMs(RESOLVE_MS, signal, () => resolveLinks(folder)).catch(() => folder);
  return [...new Set([...written, ...(await Promise.all(written.map(resolve)))])];
}

/** Leaves out what lies in Deckwatch's own folders, and the later of two places with one root. */
export function distinctPlaces(places: readonly Place[], own: readonly string[]): Place[] {
  return places.filter(
    ({ root }, index) =>
      !own.some((folder) => isWithin(folder, root)) &&
      places.findIndex((other) => other.root === root) === index,
  );
}

/** The `folders` that lie strictly below `root`, which a walk from `root` has to skip. */
export function foldersBelow(root: string, folders: readonly string[]): string[] {
  return folders.filter((folder) => path.relative(root, folder) !== "" && isWithin(root, folder));
}
