import path from "node:path";
import type { Command } from "commander";
import { ShoreError } from "../../../shore/errors.ts";
import { requireVessel } from "../../../shore/review/queries/fleet.ts";
import { contentsAshore } from "../../../shore/store/contents.ts";
import type { Database } from "../../../shore/store/database.ts";
import { openStore, type Store } from "../../../shore/store/store.ts";
import { UsageError } from "../../platform/errors.ts";
import { didYouMean, listNames } from "../../platform/spelling.ts";
import { doubtAboutName, type Searched } from "../listing/filters.ts";
import type { CommonOptions } from "../options.ts";
import { warn } from "../output.ts";
import { folderMeant, holdsData } from "../wiring/ledger.ts";
import { fleetFrom } from "./environment.ts";

export interface ShoreOptions extends CommonOptions {
  data: string;
}

/** Adds a subcommand of `shore`, with the options that they all take. */
export type Subcommand = (name: string, summary: string, example: string) => Command;

export async function withStore(
  { data }: ShoreOptions,
  mode: { create: boolean },
  work: (store: Store) => Promise<void>,
): Promise<void> {
  const fleet = fleetFrom(process.env);
  const meant = fleet || holdsData("--data", data) ? "" : folderMeant("--data", data);
  if (meant && mode.create) warn(`A new receiver's data is begun in ${data}.${meant}`);
  else if (meant) throw new UsageError(`${path.resolve(data)} holds no receiver's data.${meant}`);
  try {
    const store = await openStore(data, { ...mode, fleet });
    await work(store).finally(() => store.close());
  } catch (error) {
    throw error instanceof ShoreError ? new UsageError(error.message) : error;
  }
}

export function searchedAshore(database: Database, vessel?: string): Searched {
  return { ...contentsAshore(database, vessel), isAshore: true };
}

/** Unlike the page's refusal, this names the other vessels, since whoever has the data may see them all. */
export async function requireKnownVessel(database: Database, vessel: string): Promise<void> {
  await requireVessel(database, vessel).catch(async (error: unknown) => {
    if (!(error instanceof ShoreError)) throw error;
    const known = await contentsAshore(database).namesOf("vessel");
    throw new UsageError(`${error.message}${didYouMean(vessel, known)} Known so far: ${listNames(known)}.`);
  });
}

/** For commands that may name a vessel before anything has arrived from it. */
export async function warnOfUnknownVessels(
  database: Database,
  vessels: readonly string[] = [],
): Promise<void> {
  for (const vessel of vessels) {
    const doubt = await doubtAboutName("vessel", vessel, contentsAshore(database));
    if (doubt) warn(doubt);
  }
}
