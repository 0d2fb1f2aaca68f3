import { accessSync, constants, mkdirSync, readFileSync, statSync } from "node:fs";
import path from "node:path";
import Database from "better-sqlite3";
import { causeOf, codeOf, explainDenial, isDamage, UsageError } from "../platform/errors.ts";
import type { SigningKey } from "../protocol/signatures.ts";
import { createKeyFile, keyFile, readSigningKey } from "./chain/signing-key.ts";
import { inCurrentFormat, migrate } from "./migrate.ts";

/** The state folder's database. The queries are functions in the other files of this folder. */
export class Ledger {
  private readonly statements = new Map<string, Database.Statement>();
  private key: SigningKey | undefined;

  private constructor(
    readonly stateFolder: string,
    private readonly database: Database.Database,
    private readonly writerLock?: Database.Database,
  ) {}

  /** Opens the ledger as its one writer, creating and migrating it as needed. */
  static openForWriting(stateFolder: string): Ledger {
    let lock: Database.Database | undefined;
    try {
      mkdirSync(stateFolder, { recursive: true });
      lock = takeWriterLock(stateFolder);
      const database = new Database(ledgerFile(stateFolder));
      migrate(database);
      return new Ledger(stateFolder, database, lock);
    } catch (error) {
      lock?.close();
      throw explain(stateFolder, error);
    }
  }

  /** Opens the ledger beside any writer. A state folder that has none yet reads as empty. */
  static openForReading(stateFolder: string): Ledger {
    try {
      const file = ledgerFile(stateFolder);
      if (hasLedger(stateFolder))
        return new Ledger(stateFolder, inCurrentFormat(new Database(file, { readonly: true })));
      const empty = new Database(":memory:");
      migrate(empty);
      return new Ledger(stateFolder, empty);
    } catch (error) {
      throw explain(stateFolder, error);
    }
  }

  /** Only for the writer. The key is created when first needed, and again if it has been lost. */
  get signingKey(): SigningKey {
    this.key ??= readSigningKey(this.stateFolder) ?? createKeyFile(keyFile(this.stateFolder));
    return this.key;
  }

  get<Row>(sql: string, ...parameters: unknown[]): Row | undefined {
    return this.prepare(sql).get(...parameters) as Row | undefined;
  }

  all<Row>(sql: string, ...parameters: unknown[]): Row[] {
    return this.prepare(sql).all(...parameters) as Row[];
  }

  /** Each row as an array of its columns. */
  arrays<Row extends unknown[]>(sql: string, ...parameters: unknown[]): Row[] {
    return this.database
      .prepare(sql)
      .raw()
      .all(...parameters) as Row[];
  }

  /** Rows one at a time. The ledger cannot be written until the last is read. */
  iterate<Row>(sql: string, ...parameters: unknown[]): IterableIterator<Row> {
    return this.database.prepare(sql).iterate(...parameters) as IterableIterator<Row>;
  }

  run(sql: string, ...parameters: unknown[]): Database.RunResult {
    return this.prepare(sql).run(...parameters);
  }

  /** Commits all of `work` or none of it. Transactions may nest. */
  transaction<T>(work: () => T): T {
    return this.database.transaction(work)();
  }

  close(): void {
    this.database.close();
    this.writerLock?.close();
  }

  private prepare(sql: string): Database.Statement {
    const statement = this.statements.get(sql) ?? this.database.prepare(sql);
    this.statements.set(sql, statement);
    return statement;
  }
}

/** Another process is the state folder's writer. */
class LedgerBusyError extends UsageError {}

export function ledgerFile(stateFolder: string): string {
  return path.join(stateFolder, "ledger.sqlite");
}

/** False only if there is no ledger. Throws if this user may not look into the folder. */
export function hasLedger(stateFolder: string): boolean {
  try {
    statSync(ledgerFile(stateFolder));
    return true;
  } catch (error) {
    if (codeOf(error) === "ENOENT") return false;
    throw explain(stateFolder, error);
  }
}

// SQLite's file lock is the kernel's, so it ends with its holder and can never be stale.
export function takeWriterLock(stateFolder: string): Database.Database {
  const lock = new Database(path.join(stateFolder, "writer.lock"), { timeout: 250 });
  try {
    lock.pragma("journal_mode = MEMORY");
    lock.exec("BEGIN EXCLUSIVE");
    return lock;
  } catch (error) {
    lock.close();
    if (codeOf(error) !== "SQLITE_BUSY") throw error;
    throw new LedgerBusyError(
      `${stateFolder} is in use by another deckwatch process. Wait for it to end, or choose another --state.`,
    );
  }
}

/**
 * The command line of the state folder's writer, if this user can see one. It reads /proc/locks, since
 * testing the lock by taking it could lock out a writer that is starting.
 */
export function writerCommand(stateFolder: string): string[] | undefined {
  try {
    const { ino } = statSync(path.join(stateFolder, "writer.lock"), { bigint: true });
    const pid = new RegExp(`WRITE +(\\d+) \\w+:\\w+:${ino} `).exec(readFileSync("/proc/locks", "utf8"))?.[1];
    return pid ? readFileSync(`/proc/${pid}/cmdline`, "utf8").split("\0") : undefined;
  } catch {
    return undefined;
  }
}

function explain(stateFolder: string, error: unknown): UsageError {
  if (error instanceof UsageError) return error;
  const what = `The ledger in ${stateFolder} cannot be opened`;
  const denial = explainDenial(
    what,
    /^SQLITE_(CANTOPEN|READONLY)/.test(codeOf(error) ?? "") ? denialIn(stateFolder) : error,
  );
  if (denial) return denial;
  const advice = isDamage(error) ? " Run deckwatch doctor." : "";
  return new UsageError(`${what}: ${causeOf(error)}.${advice}`, {
    cause: error,
  });
}

/** Finds the permission error that SQLite does not report. Even a reader may have to create the WAL files. */
function denialIn(stateFolder: string): unknown {
  const file = ledgerFile(stateFolder);
  for (const needed of [stateFolder, file, `${file}-wal`, `${file}-shm`]) {
    try {
      accessSync(needed, constants.R_OK | constants.W_OK);
    } catch (error) {
      if (codeOf(error) !== "ENOENT") return error;
    }
  }
  return undefined;
}
