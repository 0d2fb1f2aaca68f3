import { once } from "node:events";
import { countOf } from "../platform/wording.ts";
import type { FateCounts } from "../protocol/record.ts";

export const EXIT = { done: 0, partial: 1, usage: 2 } as const;

/** Text from a drive or a boat, made safe for one line of a terminal. */
export function oneLine(text: string): string {
  return text.replace(/\p{Cc}/gu, (control) =>
    control === "\n" ? "\\n" : `\\x${control.charCodeAt(0).toString(16).padStart(2, "0")}`,
  );
}

export function warn(text: string): void {
  console.error(`deckwatch: warning: ${oneLine(text)}`);
}

export function printJson(value: unknown): void {
  console.log(JSON.stringify(value, null, 2));
}

/** Prints one JSON array, an item a line, without holding it in memory. */
export async function printJsonArray(items: Iterable<unknown> | AsyncIterable<unknown>): Promise<void> {
  let separator = "[\n";
  for await (const item of items) {
    if (!process.stdout.write(separator + JSON.stringify(item))) await once(process.stdout, "drain");
    separator = ",\n";
  }
  console.log(separator === "[\n" ? "[]" : "\n]");
}

/** Prints rows with their columns lined up. */
export function printTable(rows: readonly (readonly string[])[]): void {
  const cells = rows.map((row) => row.map(oneLine));
  const widths: number[] = [];
  for (const row of cells) {
    for (const [column, cell] of row.entries()) widths[column] = Math.max(widths[column] ?? 0, cell.length);
  }
  for (const row of cells) {
    const padded = row.map((cell, column) => cell.padEnd(widths[column] ?? 0));
    console.log(padded.join("  ").trimEnd());
  }
}

/** Outbox entries of one kind: "2 clips", "2 tracks files". */
export function countOfKind(count: number, kind: string): string {
  const noun = { chain: "chain part", review: "review entry" }[kind];
  return countOf(count, noun ?? (kind.endsWith("s") ? `${kind} file` : kind));
}

/** "3: 2 retained, 1 unknown". Undefined if there are none. */
export function describeCatches(counts: FateCounts): string | undefined {
  const some = Object.entries(counts).filter(([, count]) => count > 0);
  const total = some.reduce((sum, [, count]) => sum + count, 0);
  return total > 0 ? `${total}: ${some.map(([fate, count]) => `${count} ${fate}`).join(", ")}` : undefined;
}
