#!/usr/bin/env node
import { Command, CommanderError } from "commander";
import { causeOf, codeOf, explainDenial, isDamage, isDiskFull, UsageError } from "../platform/errors.ts";
import { VERSION } from "../platform/installation.ts";
import { COMMANDS } from "./commands.ts";
import { EXIT, oneLine } from "./output.ts";

async function main(argv: string[]): Promise<void> {
  const program = new Command("deckwatch")
    .description("Finds events in fishing-boat video, and sends only labelled clips ashore.")
    .version(VERSION)
    .enablePositionalOptions()
    .exitOverride()
    .addHelpText("after", "\nExample:\n  deckwatch scan /media/trip && deckwatch events");

  for (const { name, summary, load } of COMMANDS) {
    const command = program.command(name).description(summary);
    // Only the command in use is loaded, which keeps start-up quick and the idle service small.
    if (argv.includes(name)) (await load()).define(command);
  }
  await program.parseAsync(argv, { from: "user" });
}

function exitCodeFor(thrown: unknown): number {
  const file = thrown instanceof Error && "path" in thrown ? thrown.path : undefined;
  const error = (typeof file === "string" && explainDenial(file, thrown)) || thrown;
  if (error instanceof CommanderError) return error.exitCode === 0 ? EXIT.done : EXIT.usage;
  if (error instanceof UsageError) {
    console.error(`deckwatch: ${oneLine(error.message)}`);
    return EXIT.usage;
  }
  if (error instanceof Error && error.name === "AbortError") {
    console.error("deckwatch: stopped. Run the command again to go on.");
  } else if (isDamage(error)) {
    console.error(`deckwatch: the ledger is damaged (${causeOf(error)}). Run deckwatch doctor.`);
  } else if (isDiskFull(error)) {
    console.error(`deckwatch: ${causeOf(error)}. Free some space, then run the command again to go on.`);
  } else {
    console.error("deckwatch: unexpected failure:", error);
  }
  return EXIT.partial;
}

// A closed pipe, as in `deckwatch events | head`, is no failure.
process.stdout.on("error", (error) =>
  process.exit(codeOf(error) === "EPIPE" ? EXIT.done : exitCodeFor(error)),
);

await main(process.argv.slice(2)).catch((error: unknown) => {
  process.exitCode = exitCodeFor(error);
});
