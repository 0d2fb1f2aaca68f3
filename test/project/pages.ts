import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import path from "node:path";
import { Command } from "commander";
import { COMMANDS } from "../../agent/cli/commands.ts";
import { ROOT } from "../support/cli.ts";

export const PAGES = execFileSync("git", ["ls-files", "*.md"], { cwd: ROOT, encoding: "utf8" })
  .trim()
  .split("\n");

export const read = (page: string) => readFileSync(path.join(ROOT, page), "utf8");

/** A page's fenced blocks. Those in a list lose the list's indent. */
export function codeBlocks(page: string) {
  return [...read(page).matchAll(/^( *)```(\w*)\n(.*?)^ *```/gms)].map(([, indent, language, code = ""]) => ({
    language,
    code: code.replace(new RegExp(`^${indent}`, "gm"), ""),
  }));
}

/** `deckwatch`, with every command loaded. Wrong usage throws. */
export async function wholeProgram() {
  const program = new Command("deckwatch").enablePositionalOptions().exitOverride();
  for (const { name, load } of COMMANDS) (await load()).define(program.command(name));
  return program;
}
