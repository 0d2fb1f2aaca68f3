import { mkdirSync, mkdtempSync, realpathSync, rmSync, writeFileSync } from "node:fs";
import os from "node:os";
import path from "node:path";
import { leftovers } from "./leftovers.ts";

/** An empty folder that is removed after the test file's last test. */
export function tempFolder() {
  const folder = realpathSync(mkdtempSync(path.join(os.tmpdir(), "deckwatch-test-")));
  leftovers.push(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** Writes a file and its folders, and returns its path. */
export function put(folder: string, name: string, content: string | Buffer) {
  const file = path.join(folder, name);
  mkdirSync(path.dirname(file), { recursive: true });
  writeFileSync(file, content);
  return file;
}

/** A settings file with this content. JSON is YAML. */
export function settingsFile(settings: object) {
  return put(tempFolder(), "deckwatch.yaml", JSON.stringify(settings, null, 2));
}

/** Real footage and pictures. Tests that need them run only when this is set. */
export const FIELD_DATA = process.env.DECKWATCH_FIELD_DATA;
