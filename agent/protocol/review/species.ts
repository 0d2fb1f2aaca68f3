import { z } from "zod";
import { USUAL_SPECIES } from "./usual-species.ts";

export const FAO_CODE = /^[A-Z]{3}$/;
export const faoCodeSchema = z.string().regex(FAO_CODE, "an FAO code is three capital letters, as YFT");

/** What an animal is called. A name that is in no list has no code. */
export interface Named {
  species: string | null;
  faoCode: string | null;
}

export const UNIDENTIFIED: Named = { species: null, faoCode: null };

export interface ListedSpecies {
  code: string;
  name: string;
  aliases: string[];
  /** The code of the group that it belongs to, as TUN for YFT. */
  group: string | null;
  isProtected: boolean;
}

/** `fish` is also the label of a model that does not tell species apart. */
const NO_NAMES = ["fish", "unidentified", "unidentifiedfish", "unknown", "unk"];
const MOST_SUGGESTED = 5;

/** A key for comparing names that ignores case, accents, spaces and punctuation. */
function keyOf(text: string): string {
  return text
    .normalize("NFKD")
    .toLowerCase()
    .replace(/[^\p{L}\p{N}]/gu, "");
}

/** What tells one species from another in a total. */
export function speciesKey({ species, faoCode }: Named): string {
  return faoCode ?? (species === null ? "" : `?${keyOf(species) || species}`);
}

export class SpeciesList {
  readonly all: readonly ListedSpecies[];
  private readonly byCode: Map<string, ListedSpecies>;
  private readonly byName: Map<string, ListedSpecies>;

  /** Where two entries share a code or a name, the later one has it. */
  constructor(entries: readonly ListedSpecies[]) {
    this.byCode = new Map(entries.map((one) => [one.code, one]));
    this.all = [...this.byCode.values()];
    this.byName = new Map([
      ...entries.flatMap(({ code, name, aliases }) =>
        [name, ...aliases].map((text) => [keyOf(text), this.byCode.get(code) as ListedSpecies] as const),
      ),
      ...this.all.map((one) => [keyOf(one.code), one] as const),
    ]);
  }

  /** By code or name, in the singular or plural, or by both, as in "Yellowfin (YFT)". */
  find(text: string): Named | undefined {
    const whole = this.findOne(text);
    if (whole) return whole;
    const parts = text.split(/[()[\]]| [-–:/] /).flatMap((part) => this.findOne(part) ?? []);
    return parts.every(({ faoCode }) => faoCode === parts[0]?.faoCode) ? parts[0] : undefined;
  }

  private findOne(text: string): Named | undefined {
    const key = keyOf(text);
    if (NO_NAMES.includes(key)) return UNIDENTIFIED;
    // Only names have plurals, never codes: "sals" is not SAL.
    const singulars = [key.replace(/s$/, ""), key.replace(/es$/, "")].filter(
      (one) => one.length > 3 || one === "ray",
    );
    const found = [key, ...singulars].map((one) => this.byName.get(one)).find(Boolean);
    return found && { species: found.name, faoCode: found.code };
  }

  /** Gives a species the list's name for it. A species that is not in the list keeps its name. */
  nameOf(named: Named): Named {
    const { species, faoCode } = named;
    if (faoCode !== null) return { species: this.byCode.get(faoCode)?.name ?? species, faoCode };
    return species === null ? named : (this.find(species) ?? named);
  }

  /** The code itself, and then those of the groups that it lies in, narrowest first. */
  lineage(code: string | null): string[] {
    const codes: string[] = [];
    for (let next = code; next !== null && !codes.includes(next); next = this.byCode.get(next)?.group ?? null)
      codes.push(next);
    return codes;
  }

  isProtected(code: string | null): boolean {
    return this.lineage(code).some((one) => this.byCode.get(one)?.isProtected);
  }

  /** For a message about a name that `find` did not know. */
  suggestions(text: string): string[] {
    const part = keyOf(text).slice(0, 5);
    const alike = this.all.filter(({ name }) => part.length > 2 && keyOf(name).includes(part));
    return alike.slice(0, MOST_SUGGESTED).map(({ code, name }) => `${code} (${name})`);
  }
}

export const usualSpecies = new SpeciesList(
  USUAL_SPECIES.trim()
    .split("\n")
    .map((line) => {
      const [, code = "", group = "", mark, names = ""] = /^(\S+) (\S+) (! )?(.*)/.exec(line) ?? [];
      const [name = "", ...aliases] = names.split("; ");
      return { code, name, aliases, group: group === "---" ? null : group, isProtected: mark !== undefined };
    }),
);
