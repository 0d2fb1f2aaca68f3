import path from "node:path";
import { z } from "zod";
import { rulesSchema, saveProgramme, speciesOf } from "../../shore/record/programme.ts";
import { reworkAll } from "../../shore/record/upgrade.ts";
import type { Database } from "../../shore/store/database.ts";
import { UsageError } from "../platform/errors.ts";
import { didYouMean } from "../platform/spelling.ts";
import { pathFrom, readYamlFile } from "../platform/yaml.ts";
import { type ListedSpecies, SpeciesList, usualSpecies } from "../protocol/review/species.ts";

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
  const { readSpeciesTable } = await import("../voyage/logbook/species-table.ts");
  const { LogError } = await import("../voyage/logs/faults.ts");
  const { readZones } = await import("../voyage/zones.ts");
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
