import { UsageError } from "../../platform/errors.ts";
import { didYouMean } from "../../platform/spelling.ts";
import type { LabelMap } from "../settings.ts";

export function entryOf<T>(record: Record<string, T> | undefined, key: string): T | undefined {
  return record && Object.hasOwn(record, key) ? record[key] : undefined;
}

/** The label of each class, or nothing for one that is ignored. */
export function labelsOf(classes: readonly (string | undefined)[], map: LabelMap): (string | undefined)[] {
  return Array.from(classes, (name) =>
    name === undefined || map.ignore.includes(name) ? undefined : (entryOf(map.rename, name) ?? name),
  );
}

export function distinct(names: readonly (string | undefined)[]): string[] {
  return [...new Set(names)].filter((name) => name !== undefined);
}

/** A misspelt label would otherwise find nothing, and look like an empty deck. */
export function checkKnown(setting: string, named: readonly string[], known: readonly string[]): void {
  const stranger = named.find((name) => !known.includes(name));
  if (stranger === undefined) return;
  const choices =
    known.length > 12 ? "Run `deckwatch model` to list them" : `Choose from: ${known.join(", ")}`;
  throw new UsageError(
    `detector.${setting}: the model has no "${stranger}". ${choices}.${didYouMean(stranger, known)}`,
  );
}

/** `classes` are those of the detector and the classifier together. */
export function checkLabelMap(map: LabelMap, classes: readonly (string | undefined)[]): void {
  checkKnown("labelMap.rename", Object.keys(map.rename), distinct(classes));
  checkKnown("labelMap.ignore", map.ignore, distinct(classes));
  checkKnown("labelMap.fao", Object.keys(map.fao), distinct(labelsOf(classes, map)));
}
