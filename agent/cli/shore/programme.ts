import path from "node:path";
import { z } from "zod";
import { rulesOf, rulesSchema, saveProgramme, speciesOf, zonesOf } from "../../../shore/record/programme.ts";
import { reworkAll } from "../../../shore/record/upgrade.ts";
import type { Database } from "../../../shore/store/database.ts";
import { UsageError } from "../../platform/errors.ts";
import { didYouMean } from "../../platform/spelling.ts";
import { pathFrom, readYamlFile } from "../../platform/yaml.ts";
import { type ListedSpecies, SpeciesList, usualSpecies } from "../../protocol/review/species.ts";
import { countOf, printJson, printTable } from "../output.ts";
import { type ShoreOptions, type Subcommand, withStore } from "./store.ts";

export function programmeSchema(folder: string) {
  const files = z.union([pathFrom(folder).transform((one) => [one]), z.array(pathFrom(folder))]).default([]);
  return rulesSchema.extend({
    species: pathFrom(folder).optional(),
    protected: z.array(z.string()).default([]),
    zones: files,
    closedAreas: files,
  });
}

/** Reads a programme's file and those that it names, and stores it all in place of the last. */
export async function loadProgramme(database: Database, file: string): Promise<void> {
  const { readSpeciesTable } = await import("../../voyage/logbook/species-table.ts");
  const { LogError } = await import("../../voyage/logs/faults.ts");
  const { readZones } = await import("../../voyage/zones.ts");
  const {
    species: table,
    protected: named,
    zones,
    closedAreas,
    ...rules
  } = readYamlFile(file, programmeSchema(path.dirname(file)));
  const own = table
    ? await readSpeciesTable(table).catch((error: unknown) => {
        throw error instanceof LogError ? new UsageError(`${table}: ${error.message}.`) : error;
      })
    : [];
  const list = new SpeciesList([...usualSpecies.all, ...own]);
  const guarded = named.map((text): ListedSpecies => {
    const listed = list.all.find(({ code }) => code === list.find(text)?.faoCode);
    if (listed) return { ...listed, isProtected: true };
    const hint = didYouMean(
      text,
      list.all.map(({ name }) => name),
    );
    throw new UsageError(
      `${file}: protected: "${text}" is not in the list of species.${hint} Add it under "species".`,
    );
  });
  const namesIn = async (): Promise<string> =>
    JSON.stringify((await speciesOf(database)).all.map(({ code, name, aliases }) => [code, name, aliases]));
  const before = await namesIn();
  await saveProgramme(database, {
    rules,
    species: [...own, ...guarded],
    zones: [
      ...zones.flatMap(readZones).map((zone) => ({ ...zone, isClosed: false })),
      ...closedAreas.flatMap(readZones).map((zone) => ({ ...zone, isClosed: true })),
    ],
  });
  if ((await namesIn()) !== before) await reworkAll(database);
}

async function printProgramme(database: Database, { json }: ShoreOptions): Promise<void> {
  const [rules, list, zones] = [await rulesOf(database), await speciesOf(database), await zonesOf(database)];
  const namesOf = (isClosed: boolean) => [
    ...new Set(zones.filter((zone) => zone.isClosed === isClosed).map(({ name }) => name)),
  ];
  const guarded = list.all.filter(({ code }) => list.isProtected(code)).map(({ code }) => code);
  if (json)
    return printJson({
      ...rules,
      species: list.all.length,
      protected: guarded,
      zones: namesOf(false),
      closedAreas: namesOf(true),
    });
  const pairsOf = (values: object): string =>
    Object.entries(values)
      .map((pair) => pair.join(" "))
      .join("; ");
  printTable([
    ["Species", countOf(list.all.length, "entry")],
    ["Protected", guarded.join(" ")],
    ["Zones", namesOf(false).join(", ") || "none"],
    ["Closed areas", namesOf(true).join(", ") || "none"],
    ["Weights", pairsOf(rules.weights)],
    ["Hauls", pairsOf(rules.hauls)],
  ]);
}

export function defineProgramme(subcommand: Subcommand): void {
  subcommand("species", "list the species that reviewers can choose", "--data shore-data").action(
    (options: ShoreOptions) =>
      withStore(options, { create: false }, async ({ database }) => {
        const list = await speciesOf(database);
        const all = list.all.map((one) => ({ ...one, isProtected: list.isProtected(one.code) }));
        if (options.json) return printJson(all);
        const rows = all.map(({ code, name, group, isProtected }) => [
          code,
          name,
          group ?? "",
          isProtected ? "yes" : "",
        ]);
        printTable([["FAO", "NAME", "GROUP", "PROTECTED"], ...rows]);
      }),
  );

  subcommand("programme", "set or show the species, zones and weights of risk", "--data shore-data")
    .argument("[file]", "the programme's YAML file, which replaces the last")
    .action((file: string | undefined, options: ShoreOptions) =>
      withStore(options, { create: file !== undefined }, async ({ database }) => {
        if (file !== undefined) await loadProgramme(database, file);
        await printProgramme(database, options);
      }),
    );
}
