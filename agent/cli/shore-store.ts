import type { Command } from "commander";
import { ShoreError } from "../../shore/errors.ts";
import { openStore, type Store } from "../../shore/store.ts";
import { UsageError } from "../platform/errors.ts";
import type { CommonOptions } from "./context.ts";
import { fleetFrom } from "./shore-environment.ts";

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
  try {
    const store = await openStore(data, { ...mode, fleet: fleetFrom(process.env) });
    await work(store).finally(() => store.close());
  } catch (error) {
    throw error instanceof ShoreError ? new UsageError(error.message) : error;
  }
}
