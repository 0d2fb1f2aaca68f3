import { existsSync, mkdirSync, readdirSync, renameSync } from "node:fs";
import path from "node:path";
import Database from "better-sqlite3";
import type { Logger } from "pino";
import { isDamage, messageOf } from "../platform/errors.ts";
import { Ledger, ledgerFile, takeWriterLock } from "./ledger.ts";

const SET_ASIDE = "damaged-";

/** What SQLite finds wrong with the ledger, if anything. It only reads, so it works beside a writer. */
export function findDamage(stateFolder: string): string | undefined {
  let database: Database.Database | undefined;
  try {
    database = new Database(ledgerFile(stateFolder), { readonly: true });
    const verdict = database.pragma("quick_check(1)", { simple: true }) as string;
    return verdict === "ok" ? undefined : verdict.split("\n").at(-1);
  } catch (error) {
    // Any other error is reported when the ledger is opened.
    return isDamage(error) ? messageOf(error) : undefined;
  } finally {
    database?.close();
  }
}

export function openLedger(state: string, log: Logger): Ledger {
  const damage = findDamage(state);
  if (damage) {
    setAside(state);
    log.error(`The ledger is damaged (${damage}). A new one is begun.`);
  }
  for (const folder of setAsideFolders(state))
    log.warn(`${folder} holds a damaged ledger, and files that may be undelivered. Run deckwatch doctor.`);
  return Ledger.openForWriting(state);
}

/** Moves the ledger into a new folder, together with the spool, whose files a new ledger would not know. */
function setAside(stateFolder: string): void {
  const lock = takeWriterLock(stateFolder);
  try {
    moveAside(stateFolder);
  } finally {
    lock.close();
  }
}

function moveAside(stateFolder: string): void {
  const stamp = new Date().toISOString().replace(/[-:]/g, "");
  const folder = path.join(stateFolder, SET_ASIDE + stamp);
  mkdirSync(folder);
  const ledger = path.basename(ledgerFile(stateFolder));
  // The ledger itself goes last, so that a power cut leaves the damage to be found again.
  for (const name of ["spool", `${ledger}-shm`, `${ledger}-wal`, ledger]) {
    if (existsSync(path.join(stateFolder, name)))
      renameSync(path.join(stateFolder, name), path.join(folder, name));
  }
}

/** The folders that `setAside` has made, and nobody has yet removed. */
export function setAsideFolders(stateFolder: string): string[] {
  const names = existsSync(stateFolder) ? readdirSync(stateFolder) : [];
  return names.filter((name) => name.startsWith(SET_ASIDE)).map((name) => path.join(stateFolder, name));
}
