import { copyFileSync, existsSync } from "node:fs";
import path from "node:path";
import { expect, test } from "vitest";
import { parse } from "yaml";
import { z } from "zod";
import { COMMANDS } from "../../agent/cli/commands.ts";
import { loadSettings, settingsSchema } from "../../agent/cli/wiring/settings.ts";
import { readYamlFile } from "../../agent/platform/yaml.ts";
import { programmeSchema } from "../../agent/review/programme.ts";
import { readManifest } from "../../agent/vision/model/manifest.ts";
import { ROOT } from "../support/cli.ts";
import { put, tempFolder } from "../support/folders.ts";
import { codeBlocks, PAGES, read, wholeProgram } from "./pages.ts";

const schema = settingsSchema(".");

/** The names of all keys at any depth of a JSON schema. */
function keysOf(shape: unknown): string[] {
  if (typeof shape !== "object" || shape === null) return [];
  const own = "properties" in shape ? Object.keys(shape.properties as object) : [];
  return [...own, ...Object.values(shape).flatMap(keysOf)];
}

/** As GitHub makes them from a page's headings. */
function anchorsOf(page: string) {
  return [...read(page).matchAll(/^#+ (.*)/gm)].map(([, heading = ""]) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, "")
      .replaceAll(" ", "-"),
  );
}

test.each(Object.entries(schema.shape))("every setting under %s is in the reference", (section, shape) => {
  const index = read("docs/reference/commands.md");
  const page = new RegExp(`^\\|[^|]*\`${section}\`[^|]*\\| \\[.*\\]\\((\\S+\\.md)\\S*\\) \\|$`, "m").exec(
    index.slice(index.indexOf("## Settings")),
  )?.[1];
  const text = page ? read(path.join("docs/reference", page)) : index;
  const keys = [section, ...keysOf(z.toJSONSchema(shape, { io: "input", unrepresentable: "any" }))];
  expect(keys.filter((key) => !new RegExp(`[\`.\\s]${key}[\`:.]`).test(text))).toEqual([]);
});

test.each(PAGES)(
  "the YAML shown in %s is valid settings, a valid manifest or a valid programme",
  async (page) => {
    for (const { code } of codeBlocks(page).filter(({ language }) => language === "yaml")) {
      const shown = parse(code);
      const folder = tempFolder();
      const file = put(folder, "shown.yaml", code);
      if ("layout" in shown) {
        copyFileSync(path.join(ROOT, "models/built/quick.onnx"), path.join(folder, shown.file));
        await readManifest(file);
      } else if ("weights" in shown) readYamlFile(file, programmeSchema(folder));
      else loadSettings({ config: file });
    }
  },
);

test.each(PAGES)("the links in %s lead to files and headings that exist", (page) => {
  for (const [link, file = "", anchor] of read(page).matchAll(/\]\((?!\w+:)([^)#]*)(?:#([^)]*))?\)/g)) {
    const target = file ? path.join(path.dirname(page), file) : page;
    expect(existsSync(path.join(ROOT, target)), link).toBe(true);
    if (anchor) expect(anchorsOf(target), link).toContain(anchor);
  }
});

test("the README lists every page, and the list of commands every command", () => {
  const unlisted = PAGES.filter(
    (page) => page.startsWith("docs/") && !read("README.md").includes(`(${page})`),
  );
  expect(unlisted).toEqual([]);
  expect(COMMANDS.filter(({ name }) => !read("docs/reference/commands.md").includes(`\`${name}\``))).toEqual(
    [],
  );
});

test("every command line in the docs names a real command and its real flags", async () => {
  const program = await wholeProgram();
  const lines = PAGES.flatMap((page) => [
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
