import { rulesOf, speciesOf, zonesOf } from "../../../shore/record/programme.ts";
import type { Database } from "../../../shore/store/database.ts";
import { countOf } from "../../platform/wording.ts";
import { loadProgramme } from "../../review/programme.ts";
import { printJson, printTable } from "../output.ts";
import { type ShoreOptions, type Subcommand, withStore } from "./store.ts";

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
