// A release migrates what an earlier one stored, and the earlier one then refuses it. So going back needs a copy.
import { existsSync, readdirSync } from "node:fs";
import { link, readdir, rm } from "node:fs/promises";
import path from "node:path";
import Database from "better-sqlite3";
import { loadSettings } from "../../../agent/cli/wiring/settings.ts";
import { reviewFolder } from "../../../agent/ledger/events/review-log.ts";
import { ledgerFile, takeWriterLock } from "../../../agent/ledger/ledger.ts";
import { causeOf, isDamage, UsageError } from "../../../agent/platform/errors.ts";
import { isWithin, makeFolderDurably, moveDurably } from "../../../agent/platform/files.ts";
import { installedPath } from "../../../agent/platform/installation.ts";

interface Kind {
  /** The folder of a release that holds a numbered file for each format. */
  migrations: string;
  formatQuery: string;
  /** The tables that gain rows only by work, and never by a mere start. */
  work: readonly string[];
}

const LEDGER: Kind = {
  migrations: "agent/ledger/migrations",
  formatQuery: "PRAGMA user_version",
  work: ["chain", "fixes", "readings", "intervals"],
};
const RECEIVER: Kind = {
  migrations: "dist/shore/migrations",
  formatQuery: "SELECT count(*) FROM kysely_migration",
  work: ["vessels", "events", "reports", "chain_batches", "receipts", "review_log", "reviewers", "updates"],
};

interface Store {
  file: string;
  kind: Kind;
}

const RELEASE = installedPath(".");
const COPY = "before-upgrade-";

/** The box's ledger, its review page's database and the receiver's, where they exist. */
export function storesBelow(root: string): Store[] {
  const below = (folder: string): string =>
    isWithin(root || "/", folder) ? folder : path.join(root, folder);
  const hasUnit = (name: string): boolean => existsSync(path.join(root, "etc/systemd/system", name));
  const isShoreOnly = hasUnit("deckwatch-shore.service") && !hasUnit("deckwatch.service");
  const state = isShoreOnly ? "/var/lib/deckwatch" : loadSettings({}).state;
  const data = /--data[ =]+(\S+)/.exec(process.env.SHORE_OPTIONS ?? "")?.[1] ?? "/var/lib/deckwatch-shore";
  return [
    { file: ledgerFile(below(state)), kind: LEDGER },
    { file: path.join(reviewFolder(below(state)), "shore.sqlite"), kind: RECEIVER },
    { file: path.join(below(data), "shore.sqlite"), kind: RECEIVER },
  ].filter(({ file }) => existsSync(file));
}

function formatKnownTo(release: string, { migrations }: Kind): number {
  return Math.max(...readdirSync(path.join(release, migrations)).map((name) => Number.parseInt(name, 10)));
}

function numberFrom(file: string, query: string): number {
  const database = new Database(file, { readonly: true });
  try {
    return database.prepare(query).pluck().get() as number;
  } catch (error) {
    if (/no such table/.test(causeOf(error))) return 0;
    throw error;
  } finally {
    database.close();
  }
}

/** Above 0 if the store is newer than the release, and below if it is older. */
function leadOver(release: string, { file, kind }: Store): number {
  try {
    return numberFrom(file, kind.formatQuery) - formatKnownTo(release, kind);
  } catch (error) {
    // No release migrates a damaged file, and it must not stand in the way of one that may cope better.
    if (isDamage(error)) return 0;
    throw new UsageError(`${file} cannot be read: ${causeOf(error)}.`);
  }
}

function copyOf(file: string): string {
  return path.join(path.dirname(file), COPY + path.basename(RELEASE), path.basename(file));
}

export function refuseNewerData(stores: readonly Store[]): void {
  const newer = stores.find((store) => leadOver(RELEASE, store) > 0);
  if (newer) {
    throw new UsageError(
      `${newer.file} was written by a newer Deckwatch than this one. To go back, use deckwatch-rollback.`,
    );
  }
}

/** Copies each store that this release will migrate. The services have to be stopped. */
export async function copyBeforeMigration(stores: readonly Store[]): Promise<void> {
  for (const { file } of stores.filter((store) => leadOver(RELEASE, store) < 0)) {
    const [copy, database] = [copyOf(file), new Database(file, { readonly: true })];
    try {
      await makeFolderDurably(path.dirname(copy));
      await database.backup(`${copy}.part`);
      await moveDurably(`${copy}.part`, copy);
    } catch (error) {
      await rm(path.dirname(copy), { recursive: true, force: true });
      throw new UsageError(`${file} could not be copied, so there would be no way back: ${causeOf(error)}.`);
    } finally {
      database.close();
    }
  }
}

function workSinceCopy({ file, kind }: Store): string[] {
  return kind.work.flatMap((table) => {
    const rows = (of: string): number =>
      existsSync(of) ? numberFrom(of, `SELECT count(*) FROM ${table}`) : 0;
    const added = rows(file) - rows(copyOf(file));
    return added > 0 ? [`${added} in ${table}`] : [];
  });
}

/** Makes the stores fit for the earlier release. It changes none of them if it refuses. */
export async function putBack(
  stores: readonly Store[],
  { earlier, evenIfUsed }: { earlier: string; evenIfUsed: boolean },
): Promise<void> {
  const { DECKWATCH_DATABASE_URL, DECKWATCH_DATABASE_URL_FILE } = process.env;
  const isShoreChanged = formatKnownTo(earlier, RECEIVER) < formatKnownTo(RELEASE, RECEIVER);
  if ((DECKWATCH_DATABASE_URL || DECKWATCH_DATABASE_URL_FILE) && isShoreChanged && !evenIfUsed) {
    throw new UsageError(
      "The earlier release cannot open the PostgreSQL database once this one has migrated it. " +
        "Restore your own backup of it, then run deckwatch-rollback --set-aside-new-work.",
    );
  }
  const migrated = stores.filter((store) => leadOver(earlier, store) > 0);
  for (const store of evenIfUsed ? [] : migrated) {
    const work = workSinceCopy(store);
    if (work.length === 0) continue;
    throw new UsageError(
      `The earlier release cannot open ${store.file}, and the copy from before the upgrade lacks the rows added ` +
        `since: ${work.join(", ")}. To go back without them, read "Undo an upgrade" in ` +
        `${installedPath("docs/boat/installing.md")}, and run deckwatch-rollback --set-aside-new-work.`,
    );
  }
  const locks = migrated
    .filter(({ kind }) => kind === LEDGER)
    .map(({ file }) => takeWriterLock(path.dirname(file)));
  try {
    for (const { file } of migrated) foldLogIn(file);
    for (const { file } of migrated) await swapForCopy(file);
  } finally {
    for (const lock of locks) lock.close();
  }
}

/** Leaves one whole file, so that no log of the newer database can be played into the older. */
function foldLogIn(file: string): void {
  const database = new Database(file);
  try {
    database.pragma("journal_mode = DELETE");
  } catch (error) {
    throw new UsageError(
      `${file} cannot be replaced: ${causeOf(error)}. End any other deckwatch command first.`,
    );
  } finally {
    database.close();
  }
}

async function swapForCopy(file: string): Promise<void> {
  const stamp = new Date().toISOString().replace(/[-:]/g, "");
  const kept = path.join(path.dirname(file), `rolled-back-${stamp}`, path.basename(file));
  if (!existsSync(copyOf(file))) {
    await moveDurably(file, kept);
    console.error(`${file} has no copy from before the upgrade, so it begins afresh. It is kept as ${kept}.`);
    return;
  }
  // Linked and then replaced, so that at no instant is there no database.
  await makeFolderDurably(path.dirname(kept));
  await link(file, `${kept}.part`);
  await moveDurably(`${kept}.part`, kept);
  await moveDurably(copyOf(file), file);
  await rm(path.dirname(copyOf(file)), { recursive: true });
  console.error(`${file} is as it was before the upgrade. The newer one is kept as ${kept}.`);
}

/** Only the latest upgrade can be undone, so the copies made for others have no more use. */
export async function dropOtherCopies(stores: readonly Store[]): Promise<void> {
  for (const { file } of stores) {
    const names = (await readdir(path.dirname(file))).filter((name) => name.startsWith(COPY));
    for (const name of names.filter((one) => one !== COPY + path.basename(RELEASE)))
      await rm(path.join(path.dirname(file), name), { recursive: true });
  }
}
