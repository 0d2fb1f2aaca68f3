// Reads a programme's own list of species, such as an extract of the FAO's ASFIS table.
import { faoCodeSchema, type ListedSpecies, usualSpecies } from "../../protocol/review/species.ts";
import { wordsOf } from "../logs/columns.ts";
import { LogError } from "../logs/faults.ts";
import { readSheets } from "./sheets.ts";

const HEADINGS = {
  code: /^((fao|asfis|species|3a|alpha3)(species)?)?code$|^(fao|asfis|alpha3)$/,
  name: /^((common|english|species)?name|species)$/,
  scientific: /^(scientific|latin)(name)?$/,
  aliases: /^(alias(es)?|othernames|localnames?|frenchname|spanishname)$/,
  group: /^group(code)?$/,
  protected: /^(is)?protected$/,
};

/** Throws a `LogError`. A cell that is left empty takes its value from the built-in list of species. */
export async function readSpeciesTable(file: string): Promise<ListedSpecies[]> {
  const under = (heading: RegExp, header: readonly string[], cells = header): string[] =>
    header.flatMap((name, index) => (heading.test(wordsOf(name).join("")) && cells[index]) || []);
  const isHeader = (cells: readonly string[]): boolean =>
    under(HEADINGS.code, cells).length > 0 &&
    [HEADINGS.name, HEADINGS.scientific].some((one) => under(one, cells).length > 0);
  const { sheets } = await readSheets(file, isHeader);
  if (sheets.length === 0)
    throw new LogError('no row reads as its header; it needs the columns "code" and "name"');

  return sheets.flatMap(({ header, rows }) =>
    rows.map(({ line, cells }) => {
      const read = (column: keyof typeof HEADINGS): string[] => under(HEADINGS[column], header.cells, cells);
      const codeIn = (column: "code" | "group"): string | undefined => {
        const code = read(column)[0]?.normalize("NFKC").toUpperCase();
        if (faoCodeSchema.safeParse(code).success || (column === "group" && code === undefined)) return code;
        throw new LogError(`line ${line}: "${code ?? ""}" is not an FAO code, which is three letters`);
      };
      const code = codeIn("code") as string;
      const usual = usualSpecies.all.find((one) => one.code === code);
      const [name = usual?.name, ...others] = [...read("name"), ...read("scientific")];
      if (name === undefined) throw new LogError(`line ${line}: ${code} has no name`);
      const [mark] = read("protected");
      if (mark !== undefined && !/^(y|yes|true|1|x|n|no|false|0)$/i.test(mark))
        throw new LogError(`line ${line}: "${mark}" is neither yes nor no`);
      return {
        ...{ code, name: name.slice(0, 100), group: codeIn("group") ?? usual?.group ?? null },
        aliases: [...others, ...read("aliases").flatMap((cell) => cell.split(/ *[;,|] */).filter(Boolean))],
        isProtected: mark === undefined ? (usual?.isProtected ?? false) : /^[yt1x]/i.test(mark),
      };
    }),
  );
}
