import type { StreamMapping } from "../settings.ts";
import { KNOTS_PER_METRE_A_SECOND } from "../track.ts";
import { LogError } from "./faults.ts";

const BRACKETS = /[([][^)\]]*[)\]]/g;
const FILLER =
  /^(gps|gnss|pos|position|fix|vessel|ship|boat|base|utc|gmt|z|local|iso|8601|unix|ms|s|sec|seconds|deg|degrees?|decimal|dec|dd|ddm|dms|wgs|84|kn|kts?|knots?|km|kmh|kph|mph|mps|m|h)$/;

const NAMES = {
  lat: /^(lat|latitude?|latitudine|breite|breitengrad|breddegrad)n?$/,
  lon: /^(lon|long|lng|longitude?|longitudine|lange|langengrad|lengdegrad)e?$/,
  date: /^(date|datum|fecha|dato)$/,
  time: /^(time|timestamp|datetime|epoch|ts|zeit|uhrzeit|zeitstempel|heure|dateheure|horodatage|hora|fechahora|tid)$/,
  speed: /^(sog|speed|speedoverground|vitesse|velocidad|geschwindigkeit|fart)$/,
};

const SPEED_UNITS: [RegExp, number][] = [
  [/\b(km h|kmh|kph)\b/, 1 / 1.852],
  [/\b(m s|ms|mps)\b/, KNOTS_PER_METRE_A_SECOND],
  [/\bmph\b/, 1.609344 / 1.852],
];

/** A column's name in lower-case words, without accents or punctuation. */
export function wordsOf(name: string): string[] {
  const plain = name.normalize("NFKD").replace(/\p{M}/gu, "");
  const spaced = plain.replace(/(?<=\p{Ll})(?=\p{Lu})|(?<=\p{L})(?=\d)/gu, " ");
  return spaced.toLowerCase().match(/[\p{L}\d]+/gu) ?? [];
}

function withoutUnit(name: string): string {
  return name.normalize("NFKC").replace(BRACKETS, " ");
}

/** Where a header has the column of this name, in any case or spacing, with or without a unit in brackets. */
export function findColumn(header: readonly string[], name: string): number | undefined {
  const keyOf = (text: string): string => wordsOf(text).join("");
  for (const names of [header, header.map(withoutUnit)]) {
    const found = names.flatMap((one, index) => (keyOf(one) === keyOf(name) && one !== "" ? [index] : []));
    if (found.length > 1) throw new LogError(`it has more than one column "${name}"`);
    if (found.length === 1) return found[0];
  }
  return undefined;
}

/** The position columns of a header, by their usual names. `time` is empty if it has none for that. */
export function guessPositionColumns(header: readonly string[]): StreamMapping | undefined {
  const named = (pattern: RegExp): string | undefined => {
    const found = header.filter((name) => pattern.test(stemOf(name)));
    return found.find((name) => zoneNamedBy(name) === "UTC") ?? found[0];
  };
  const [lat, lon, speed, date] = [NAMES.lat, NAMES.lon, NAMES.speed, NAMES.date].map(named);
  if (!lat || !lon) return undefined;
  const clock = named(NAMES.time) ?? header.find((name) => /^(utc|gmt)$/i.test(name));
  const time = [date, clock].filter((name) => name !== undefined);
  return { time, lat, lon, speed, measurements: {}, statuses: {}, comments: {} };
}

function stemOf(name: string): string {
  return wordsOf(withoutUnit(name))
    .filter((word) => !FILLER.test(word))
    .join("");
}

/** The column that holds N or S for a latitude, or E or W for a longitude. */
export function hemisphereColumn(header: readonly string[], axis: "lat" | "lon"): number | undefined {
  const letters = axis === "lat" ? "ns" : "ew";
  const pattern = new RegExp(
    `^(${letters}(indicator)?|${axis}[a-z]*(${letters}|dir|direction|hem[a-z]*|ref))$`,
  );
  const index = header.findIndex((name) => pattern.test(wordsOf(name).join("")));
  return index < 0 ? undefined : index;
}

/** What to multiply a speed by, going by the unit in a text. Without one, speeds are knots. */
export function knotsPerUnit(text: string): number {
  const words = wordsOf(text).join(" ");
  return SPEED_UNITS.find(([pattern]) => pattern.test(words))?.[1] ?? 1;
}

/** The zone in a name like "Time (UTC+12)", or "local" if it says only that. */
export function zoneNamedBy(name: string): string | undefined {
  const offset = /(?:utc|gmt) ?([+-]\d\d?(?::\d\d)?)/i.exec(name)?.[1];
  if (offset) return `UTC${offset}`;
  const words = wordsOf(name);
  if (words.includes("utc") || words.includes("gmt")) return "UTC";
  return words.includes("local") ? "local" : undefined;
}
