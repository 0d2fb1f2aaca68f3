// Reads a skipper's logbook: a row for each fish or each species of a haul, or a column for each species.

import { createHash } from "node:crypto";
import { z } from "zod";
import { type LoggedHaul, MOST_LOGGED_ROWS } from "../../protocol/review/entries.ts";
import type { SpeciesList } from "../../protocol/review/species.ts";
import { LogError } from "../logs/faults.ts";
import { codePageSchema, conventionsSchema } from "../settings.ts";
import { IllegibleError, readSheets } from "./sheets.ts";
import { isHeader, SheetReader } from "./table.ts";

export const logbookOptionsSchema = conventionsSchema.extend({
  codePage: codePageSchema.optional(),
  sheet: z.string().optional(),
});
export type LogbookOptions = z.infer<typeof logbookOptionsSchema>;

const SUMMARY = /summary|total/i;
const NO_HEADER =
  'no row reads as its header; it needs a column "species" beside one such as "count", "retained" or "kg", or else a column for each species';

/** Throws a `LogError` that names the line and the cause. One unclear row refuses the whole file. */
export async function readLogbook(file: string, vessel: string, list: SpeciesList, options: LogbookOptions) {
  const { bytes, sheets, others } = await readSheets(
    file,
    (cells, above) => isHeader(cells, above, list),
    options.codePage,
  ).catch((error: unknown) => {
    if (!(error instanceof IllegibleError)) throw error;
    throw new LogError(
      `${error.message}, or name its code page with --code-page, such as gbk, big5 or cp1251`,
    );
  });
  const isWanted = (name: string): boolean =>
    options.sheet === undefined
      ? sheets.length === 1 || !SUMMARY.test(name)
      : name.toLowerCase() === options.sheet.toLowerCase();
  const chosen = sheets.filter(({ name }) => name === null || isWanted(name));
  if (sheets.length === 0) throw new LogError(NO_HEADER);
  if (chosen.length === 0) throw new LogError(`it has no sheet "${options.sheet}" that reads as a logbook`);

  const passed = [...others, ...sheets.filter((sheet) => !chosen.includes(sheet)).map(({ name }) => name)];
  const notes = passed.map((name) => `The sheet "${name}" was passed over.`);
  const read = chosen.map((sheet) => new SheetReader(sheet, vessel, list, options, notes).hauls());
  // A sheet of totals would count every animal again.
  const isPlaced = (hauls: LoggedHaul[]): boolean =>
    hauls.some(({ name, start }) => (name ?? start) !== null);
  const kept = read.some(isPlaced) ? read.filter(isPlaced) : read;
  if (kept.length < read.length)
    notes.push("A sheet with no hauls or dates was taken for a summary, and passed over.");
  const hauls: LoggedHaul[] = [];
  for (const [index, ofSheet] of kept.entries()) {
    for (const haul of ofSheet) {
      const earlier = index > 0 ? hauls : [];
      const same = earlier.find(({ name, start }) => name === haul.name && start === haul.start);
      // One sheet may hold what was kept, and another what went back.
      const isRepeat = same?.rows.some((one) =>
        haul.rows.some(({ fate }) => !fate || !one.fate || fate === one.fate),
      );
      if (isRepeat)
        throw new LogError(
          `its sheets ${chosen.map(({ name }) => `"${name}"`).join(", ")} repeat hauls; choose one with --sheet`,
        );
      if (same) same.rows.push(...haul.rows);
      else hauls.push(haul);
    }
  }
  if (hauls.length === 0) throw new LogError(`it has no rows of ${vessel} below its header`);
  if (hauls.reduce((sum, { rows }) => sum + Math.max(1, rows.length), 0) > MOST_LOGGED_ROWS)
    throw new LogError(`it has more than ${MOST_LOGGED_ROWS} entries; split it by trip`);
  // Loading a file again replaces its earlier load, by this hash, unless another sheet is chosen.
  const sha256 = createHash("sha256")
    .update(bytes)
    .update(options.sheet?.toLowerCase() ?? "")
    .digest("hex");
  return { sha256, hauls, notes: [...new Set(notes)] };
}
