import { execFileSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";
import path from "node:path";
import { Command } from "commander";
import { expect, test } from "vitest";
import { parse } from "yaml";
import { z } from "zod";
import { COMMANDS } from "../../agent/cli/commands.ts";
import { settingsSchema } from "../../agent/cli/settings.ts";
import { ROOT } from "../support/cli.ts";

const read = (page: string) => readFileSync(path.join(ROOT, page), "utf8");
const pages = execFileSync("git", ["ls-files", "*.md"], { cwd: ROOT, encoding: "utf8" }).trim().split("\n");
const schema = settingsSchema(".");

/** The names of all keys at any depth of a JSON schema. */
function keysOf(shape: unknown): string[] {
  if (typeof shape !== "object" || shape === null) return [];
  const own = "properties" in shape ? Object.keys(shape.properties as object) : [];
  return [...own, ...Object.values(shape).flatMap(keysOf)];
}

test.each(Object.entries(schema.shape))("every setting under %s is in the reference", (section, shape) => {
  const index = read("docs/settings.md");
  const page = new RegExp(`^\\|[^|]*\`${section}\`[^|]*\\| \\[.*\\]\\((\\S+\\.md)\\) \\|$`, "m").exec(
    index,
  )?.[1];
  const text = page ? read(`docs/${page}`) : index;
  const keys = [section, ...keysOf(z.toJSONSchema(shape, { io: "input", unrepresentable: "any" }))];
  expect(keys.filter((key) => !new RegExp(`[\`.\\s]${key}[\`:.]`).test(text))).toEqual([]);
});

test.each(pages)("the settings shown in %s are valid, and its links lead somewhere", (page) => {
  for (const [, block = ""] of read(page).matchAll(/```yaml\n(.*?)```/gs)) {
    const shown = parse(block);
    if (Object.keys(shown).some((key) => key in schema.shape))
      expect(schema.safeParse(shown).error).toBeUndefined();
  }
  const links = [...read(page).matchAll(/\]\((?!\w+:)([^)#]+)[^)]*\)/g)].map(([, link = ""]) => link);
  expect(links.filter((link) => !existsSync(path.join(ROOT, path.dirname(page), link)))).toEqual([]);
});

test("every command line in the docs names a real command and its real flags", async () => {
  const program = new Command();
  for (const { name, load } of COMMANDS) (await load()).define(program.command(name));
  const lines = pages.flatMap((page) => [
    ...read(page).matchAll(/(?:^|`|\$ |sudo )deckwatch ([a-z][^`\n#|&]*)/gm),
  ]);
  expect(lines.length).toBeGreaterThan(30);
  for (const [, line = ""] of lines) {
    const words = line.split(/[\s[\]]+/);
    let command = program;
    for (const word of words) command = command.commands.find((below) => below.name() === word) ?? command;
    const flags = ["--help", ...command.options.map(({ long }) => long)];
    const unknown = words.filter((word) => word.startsWith("--") && !flags.includes(word.replace(/=.*/, "")));
    expect([line, command === program, unknown]).toEqual([line, false, []]);
  }
});
