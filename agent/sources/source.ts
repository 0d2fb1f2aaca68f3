import { isUtf8 } from "node:buffer";
import { opendir, realpath, stat } from "node:fs/promises";
import path from "node:path";
import iconv from "iconv-lite";
import { causeOf, UsageError } from "../platform/errors.ts";

/** A drive or folder that holds recordings. It is only ever read. */
export interface Source {
  /** The source's identity, which is the same wherever it is mounted. */
  readonly key: string;
  /** Replaces the root folder in naming, so it is the camera of top-level files whose names give none. */
  readonly name: string;
  readonly root: string;
  /** False once it has been pulled. Asked before any failure is blamed on a file. */
  isAttached(): Promise<boolean>;
}

/** The source was pulled. Its unfinished recordings stay pending. */
export class SourceGoneError extends Error {
  constructor(source: Source) {
    super(`${source.root} is no longer attached. Work resumes when it returns.`);
  }
}

export async function openFolder(folder: string): Promise<Source> {
  try {
    const root = await realpath(folder);
    const opened = await stat(root);
    if (!opened.isDirectory()) throw new Error("it is not a folder");
    // Not access(), which ignores the capability that lets the service read any drive.
    await (await opendir(root)).close();
    // Unmounting leaves an empty folder at the same path, but on another device.
    const isAttached = async (): Promise<boolean> => (await stat(root).catch(() => null))?.dev === opened.dev;
    return { key: `folder:${root}`, name: path.basename(root) || "root", root, isAttached };
  } catch (error) {
    throw new UsageError(`${folder} cannot be scanned: ${causeOf(error)}.`);
  }
}

/** Paths below a source are bytes, because a name need not be UTF-8. */
export function joinPath(folder: string | Buffer, below: Buffer): Buffer {
  return folder.length === 0 ? below : Buffer.concat([Buffer.from(folder), Buffer.from("/"), below]);
}

/** A path as text. Parts that are not UTF-8 are read as Windows-1252. */
export function pathText(bytes: Buffer): string {
  if (isUtf8(bytes)) return bytes.toString();
  const parts = bytes.toString("latin1").split("/");
  return parts
    .map((part) => Buffer.from(part, "latin1"))
    .map((part) => (isUtf8(part) ? part.toString() : iconv.decode(part, "windows1252")))
    .join("/");
}
