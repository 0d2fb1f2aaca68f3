import { randomBytes } from "node:crypto";
import { existsSync } from "node:fs";
import { mkdir } from "node:fs/promises";
import path from "node:path";
import { type Database, databaseFile, openDatabase } from "./database.ts";
import { reasonOf, ShoreError } from "./errors.ts";
import type { Files } from "./files.ts";
import { FolderFiles } from "./folder-files.ts";

/** Everything that the receiver keeps. */
export interface Store {
  /** On this machine. Replicas do not share it, so only what can be made again is put there directly. */
  folder: string;
  database: Database;
  files: Files;
  close(): Promise<void>;
}

export async function openStore(folder: string, { create }: { create: boolean }): Promise<Store> {
  const dataFolder = path.resolve(folder);
  if (!create && !existsSync(databaseFile(dataFolder))) {
    throw new ShoreError(`${dataFolder} holds no receiver's data. Give the --data folder of "shore serve".`);
  }
  try {
    const files = new FolderFiles(dataFolder);
    await mkdir(files.uploadFolder, { recursive: true });
    const database = await openDatabase(dataFolder);
    return { folder: dataFolder, database, files, close: () => database.destroy() };
  } catch (error) {
    throw new ShoreError(`The data in ${dataFolder} cannot be opened: ${reasonOf(error)}.`, { cause: error });
  }
}

/** A name that lasts as long as the data does, and that no other receiver has. */
export async function receiverId({ database }: Store): Promise<string> {
  const { value } = await database
    .insertInto("receiver")
    .values({ name: "id", value: randomBytes(4).toString("hex") })
    .onConflict((conflict) => conflict.column("name").doUpdateSet({ name: "id" }))
    .returning("value")
    .executeTakeFirstOrThrow();
  return value;
}
