import type { Named } from "../../../agent/protocol/review/species.ts";
import type { Agreement } from "../../trips/comparison.ts";

export const AGREEMENTS: Record<Agreement, string> = {
  agrees: "agrees",
  "may-agree": "may agree",
  omitted: "omitted",
  "under-logged": "too few logged",
  "over-logged": "too many logged",
  "other-fate": "other fate",
  unchecked: "cannot be checked",
};

const UNITS = [
  ["d", 86_400_000, 3],
  ["h", 3_600_000, 2],
  ["min", 60_000, 2],
] as const;

export function speciesName({ species, faoCode }: Named): string {
  return species === null ? "unidentified" : faoCode ? `${species} (${faoCode})` : species;
}

export function riskTone(rating: number): "good" | "warn" | "bad" {
  return rating >= 1.5 ? "bad" : rating > 1 ? "warn" : "good";
}

export function sentenceCase(text: string): string {
  return text.charAt(0).toUpperCase() + text.slice(1);
}

export function kindName(kind: string): string {
  return sentenceCase(kind.replaceAll("-", " "));
}

export function countOf(count: number, noun: string): string {
  return `${count.toLocaleString("en")} ${count === 1 ? noun : `${noun.replace(/ry$/, "rie").replace(/ch$/, "che")}s`}`;
}

/** UTC, to the second, as a date field holds it. */
export function fieldTime(time: number | string): string {
  return new Date(time).toISOString().slice(0, 19);
}

export function utc(time: number | string): string {
  return fieldTime(time).replace("T", " ");
}

export function duration(lengthMs: number, { inDays = true } = {}): string {
  const [unit, unitMs] = UNITS.slice(inDays ? 0 : 1).find(([, ms, least]) => lengthMs >= ms * least) ?? [
    "s",
    1000,
  ];
  return `${Math.round(lengthMs / unitMs).toLocaleString("en")} ${unit}`;
}

export function lengthOf({ start, end }: { start: string; end: string }): string {
  return duration(Date.parse(end) - Date.parse(start));
}

export function ago(timeMs: number): string {
  const sinceMs = Date.now() - timeMs;
  return sinceMs < 120_000 ? "just now" : `${duration(sinceMs)} ago`;
}

export function size(bytes: number): string {
  const power = Math.min(4, Math.floor(Math.log10(Math.max(1, bytes)) / 3));
  return power === 0 ? `${bytes} B` : `${(bytes / 1000 ** power).toFixed(1)} ${" kMGT"[power]}B`;
}

/** Rounded down, so that only the whole is 100%. */
export function percent(share: number): string {
  return `${Math.floor(share * 100 + 1e-9)}%`;
}

export function latitude(degrees: number, digits: number): string {
  return `${Math.abs(degrees).toFixed(digits)}°${degrees < 0 ? "S" : "N"}`;
}

export function longitude(degrees: number, digits: number): string {
  const wrapped = degrees - 360 * Math.round(degrees / 360);
  return `${Math.abs(wrapped).toFixed(digits)}°${wrapped < 0 ? "W" : "E"}`;
}

export function reasonOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}
