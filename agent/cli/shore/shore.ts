import type { Command } from "commander";
import { acceptKey } from "../../../shore/evidence/state.ts";
import { addVessel, revokeVessel } from "../../../shore/receiving/vessels.ts";
import { listCatches } from "../../../shore/record/catches.ts";
import { listEvents } from "../../../shore/store/events.ts";
import { type CatchOptions, printCatches, withCatchOptions } from "../listing/catches.ts";
import { printEvents } from "../listing/events.ts";
import { checkedListing, type FilterOptions, filterFrom, withFilterOptions } from "../listing/filters.ts";
import { parseVessel, withCommonOptions } from "../options.ts";
import { printJson } from "../output.ts";
import { defineAccounts } from "./accounts.ts";
import { defineJudging } from "./judging.ts";
import { defineProgramme } from "./programme.ts";
import { defineServe } from "./serve.ts";
import { requireKnownVessel, type ShoreOptions, searchedAshore, withStore } from "./store.ts";
import { defineTrips } from "./trips.ts";
import { defineUpdates } from "./updates.ts";

export function define(shore: Command): void {
  shore.addHelpText("after", "\nExample:\n  deckwatch shore serve --data shore-data");
  const subcommand = (name: string, summary: string, example: string) =>
    withCommonOptions(shore.command(name), `deckwatch shore ${name} ${example}`)
      .description(summary)
      .requiredOption("--data <dir>", "the receiver's data folder");

  defineServe(
    subcommand("serve", "run the receiver", "--data shore-data --port 8080 --mqtt mqtt://localhost"),
  );

  subcommand("add-vessel", "print a new vessel's token", "example-1 --data shore-data")
    .argument("<name>", "the vessel's name, as in its settings", parseVessel)
    .option("--replace", "end the vessel's present token and print a new one")
    .action((vessel: string, options: ShoreOptions & { replace?: boolean }) =>
      withStore(options, { create: true }, async ({ database }) => {
        const token = await addVessel(database, vessel, options);
        if (options.json) printJson({ vessel, token });
        else console.log(token);
      }),
    );

  subcommand("revoke-vessel", "end a vessel's token", "example-1 --data shore-data")
    .argument("<name>", "the vessel's name", parseVessel)
    .action((vessel: string, options: ShoreOptions) =>
      withStore(options, { create: false }, async ({ database }) => {
        await revokeVessel(database, vessel);
        if (options.json) printJson({ vessel, revoked: true });
        else
          console.log(
            `The token of ${vessel} no longer works. If it logs in to a broker, remove it there too.`,
          );
      }),
    );

  subcommand(
    "accept-key",
    "trust a vessel's new signing key or ledger",
    "example-1 5be1... --data shore-data",
  )
    .argument("<vessel>", "the vessel's name", parseVessel)
    .argument("<key>", 'its public key, as "deckwatch verify" prints it on the box')
    .action((vessel: string, key: string, options: ShoreOptions) =>
      withStore(options, { create: false }, async ({ database }) => {
        await acceptKey(database, vessel, key.trim().toLowerCase());
        if (options.json) printJson({ vessel, key });
        else console.log(`What ${vessel} has signed with that key is now trusted.`);
      }),
    );

  withFilterOptions(subcommand("events", "list the events that have arrived", "--data shore-data --json"))
    .option("--vessel <name>", "events of this vessel")
    .action((options: ShoreOptions & FilterOptions & { vessel?: string }) =>
      withStore(options, { create: false }, (store) => {
        const filter = { ...filterFrom(options), vessel: options.vessel };
        return checkedListing(filter, searchedAshore(store.database, options.vessel), () =>
          printEvents(listEvents(store, filter, { fetchFiles: false }), options),
        );
      }),
    );

  withCatchOptions(subcommand("catches", "list the catch record", "--data shore-data --summary"))
    .option("--vessel <name>", "catches of this vessel")
    .action((options: ShoreOptions & CatchOptions) =>
      withStore(options, { create: false }, async ({ database, files, shared }) => {
        if (options.vessel !== undefined) await requireKnownVessel(database, options.vessel);
        const wantsPaths = options.json && !options.summary && !shared;
        const lines = listCatches(database, options, wantsPaths ? files : undefined);
        return printCatches(lines, searchedAshore(database, options.vessel), options);
      }),
    );

  for (const defineSome of [defineJudging, defineTrips, defineProgramme, defineAccounts, defineUpdates])
    defineSome(subcommand);
}
