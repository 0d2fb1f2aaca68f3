import { existsSync } from "node:fs";
import { mkdir } from "node:fs/promises";
import path from "node:path";
import { reasonOf, ShoreError } from "../errors.ts";
import type { FleetSettings } from "../fleet/settings.ts";
import { upgradeRecord } from "../record/upgrade.ts";
import type { Database } from "./database.ts";
import type { Files } from "./files.ts";
import { FolderFiles } from "./folder-files.ts";
import { openSqlite, sqliteFile } from "./sqlite.ts";

/** Everything that the receiver keeps. */
export interface Store {
  /** A local folder. Replicas do not share it, so only what can be made again is put there directly. */
  folder: string;
  /** Whether the database and the files are elsewhere, with other replicas using them too. */
  shared: boolean;
  database: Database;
  files: Files;
  close(): Promise<void>;
}

type Parts = Pick<Store, "database" | "files">;

/** Opens the store in the folder, or with `fleet`, in PostgreSQL and a bucket. */
export async function openStore(
  dataFolder: string,
  { create, fleet }: { create: boolean; fleet?: FleetSettings },
): Promise<Store> {
  const folder = path.resolve(dataFolder);
  const parts = await (fleet ? openShared(folder, fleet, create) : openLocal(folder, create));
  await opening("The catch record", () => upgradeRecord(parts.database)).catch(async (error: unknown) => {
    await parts.database.destroy();
    throw error;
  });
  return { folder, shared: fleet !== undefined, ...parts, close: () => parts.database.destroy() };
}

async function opening<T>(what: string, open: () => Promise<T>): Promise<T> {
  try {
    return await open();
  } catch (error) {
    throw new ShoreError(`${what} cannot be opened: ${reasonOf(error)}.`, { cause: error });
  }
}

async function openLocal(folder: string, create: boolean): Promise<Parts> {
  if (!create && !existsSync(sqliteFile(folder))) {
    throw new ShoreError(`${folder} holds no receiver's data. Give the --data folder of "shore serve".`);
  }
  return opening(`The data in ${folder}`, async () => {
    await mkdir(folder, { recursive: true });
    const database = await openSqlite(folder, { create });
    return { database, files: new FolderFiles(folder) };
  });
}

async function openShared(folder: string, settings: FleetSettings, create: boolean): Promise<Parts> {
  // Loaded only here, since the same package runs on boats.
  const { openPostgres } = await import("../fleet/postgres.ts");
  const { Bucket } = await import("../fleet/bucket.ts");
  const { BucketFiles } = await import("../fleet/bucket-files.ts");
  const { postgres, bucket } = settings;
  await opening(`The folder ${folder}`, () => mkdir(folder, { recursive: true }));
  const database = await opening(
    `The database ${postgres.database} at ${postgres.host}:${postgres.port}`,
    () => openPostgres(postgres, { create }),
  );
  const files = new BucketFiles(new Bucket(bucket), database, folder);
  try {
    await opening(bucket.url, () => files.check());
  } catch (error) {
    await database.destroy();
    throw error;
  }
  return { database, files };
}
