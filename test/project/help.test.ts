import { Command } from "commander";
import { expect, test } from "vitest";
import { COMMANDS } from "../../agent/cli/commands.ts";
import { deckwatch } from "../support/cli.ts";

const withSubcommands = (command: Command): Command[] => [
  command,
  ...command.commands.flatMap(withSubcommands),
];

test.each(COMMANDS)(
  "the help of $name and of each command below it has an example",
  async ({ name, load }) => {
    const top = new Command(name);
    (await load()).define(top);
    for (const command of withSubcommands(top)) {
      let help = "";
      command.configureOutput({ writeOut: (text) => (help += text) }).outputHelp();
      expect(help).toMatch(/\nExamples?:\n .*deckwatch /);
    }
  },
);

test("wrong usage exits with 2, and help with 0", async () => {
  const runs = await Promise.all(
    [["--help"], ["scan"], ["events", "--nonsense"], ["nonsense"]].map((args) => deckwatch(...args)),
  );
  expect(runs.map(({ code }) => code)).toEqual([0, 2, 2, 2]);
});
