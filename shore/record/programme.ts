// A monitoring programme's own rules. They are in the database, so the page and every command share them.
import { z } from "zod";
import { type ListedSpecies, SpeciesList, usualSpecies } from "../../agent/protocol/review/species.ts";
import type { Zone } from "../../agent/protocol/zones.ts";
import type { Database } from "../store/database.ts";

const weight = z.number().min(0).max(1000);
const names = z.array(z.string().trim().min(1));

export const rulesSchema = z.strictObject({
  /** A zone is closed if its name contains one of these. */
  closedNames: names.default(["closed", "closure", "no-take"]),
  weights: z
    .strictObject({
      mismatch: weight.default(4),
      protectedSpecies: weight.default(4),
      closedArea: weight.default(4),
      missingVideo: weight.default(1),
    })
    .refine((weights) => Object.values(weights).some(Boolean), "at least one weight must be above 0")
    .prefault({}),
  hauls: z
    .strictObject({
      /** A vessel's hauls are its intervals of the first of these kinds that it has. */
      kinds: names.default(["haul", "tow", "set"]),
      lullMinutes: z.number().min(1).max(2880).default(120),
      steamingKnots: z.number().positive().default(7),
      tripBreakDays: z.number().positive().max(365).default(5),
    })
    .prefault({}),
});
export type Rules = z.infer<typeof rulesSchema>;

export type ProgrammeZone = Zone & { isClosed: boolean };

interface Programme {
  rules: Rules;
  /** These add to the built-in species, and replace any with the same code. */
  species: ListedSpecies[];
  zones: ProgrammeZone[];
}

/** Each part has a row of its own, since every message needs the species and few need the zones. */
async function readPart<Part extends keyof Programme>(
  database: Database,
  part: Part,
): Promise<string | undefined> {
  const query = database.selectFrom("receiver").select("value").where("name", "=", `programme ${part}`);
  return (await query.executeTakeFirst())?.value;
}

export async function saveProgramme(database: Database, programme: Partial<Programme>): Promise<void> {
  await database
    .insertInto("receiver")
    .values(
      Object.entries(programme).map(([part, value]) => ({
        name: `programme ${part}`,
        value: JSON.stringify(value),
      })),
    )
    .onConflict((conflict) =>
      conflict.column("name").doUpdateSet(({ ref }) => ({ value: ref("excluded.value") })),
    )
    .execute();
}

export async function rulesOf(database: Database): Promise<Rules> {
  return rulesSchema.parse(JSON.parse((await readPart(database, "rules")) ?? "{}"));
}

export function isClosedByName(name: string, { closedNames }: Rules): boolean {
  return closedNames.some((part) => name.toLowerCase().includes(part.toLowerCase()));
}

/** The programme's zones, and on a box those of its settings. */
export async function zonesOf(database: Database, ofBox: readonly Zone[] = []): Promise<ProgrammeZone[]> {
  const rules = await rulesOf(database);
  const own: ProgrammeZone[] = JSON.parse((await readPart(database, "zones")) ?? "[]");
  const others = ofBox.filter(({ name }) => !own.some((zone) => zone.name === name));
  return [...own, ...others].map((zone) => {
    return {
      ...zone,
      isClosed: ("isClosed" in zone && zone.isClosed === true) || isClosedByName(zone.name, rules),
    };
  });
}

/** Cached, so that a list of thousands of species is not indexed again for each message. */
let lastList = { json: "[]", list: usualSpecies };

export async function speciesOf(database: Database): Promise<SpeciesList> {
  const json = (await readPart(database, "species")) ?? "[]";
  if (json !== lastList.json)
    lastList = { json, list: new SpeciesList([...usualSpecies.all, ...JSON.parse(json)]) };
  return lastList.list;
}
