import { KNOTS_PER_METRE_A_SECOND } from "../track.ts";
import { LogError } from "./faults.ts";

const BRACKETS = /[([][^)\]]*[)\]]/g;
const FILLER =
  /^(gps|gnss|pos|position|fix|vessel|ship|boat|base|utc|gmt|z|local|iso|8601|unix|ms|s|sec|seconds|deg|degrees?|decimal|dec|d|dd|ddm|dms|wgs|84|kn|kts?|knots?|km|kmh|kph|mph|mps|m|h)$/;

const NAMES = {
  lat: /^(lat|latitude?|latitudine|breite|breitengrad|breddegrad|纬度|緯度|위도|широта)n?$/,
  lon: /^(lon|long|lng|longitude?|longitudine|lange|langengrad|lengdegrad|经度|經度|経度|경도|долгота)e?$/,
  date: /^(date|datum|fecha|dato|data|日期|日付|날짜|дата)$/,
  time: /^(time|timestamp|datetime|epoch|ts|zeit|uhrzeit|zeitstempel|heure|dateheure|horodatage|hora|fechahora|tid|(time)?hhmm(ss)?|timeofday|时间|時間|時刻|日時|시간|время)$/,
  speed: /^(sog|speed|speedoverground|vitesse|velocidad|geschwindigkeit|fart)$/,
};

const SPEED_UNITS: [RegExp, number][] = [
  [/\b(km h|kmh|kph)\b/, 1 / 1.852],
  [/\b(m s|ms|mps)\b/, KNOTS_PER_METRE_A_SECOND],
  [/\bmph\b/, 1.609344 / 1.852],
];

type PositionColumns = Record<"lat" | "lon", string> & Partial<Record<"speed" | "date" | "clock", string>>;

/** A column's name in lower-case words, without accents or punctuation. */
export function wordsOf(name: string): string[] {
  const plain = name.normalize("NFKD").replace(/\p{M}/gu, "");
  const spaced = plain.replace(/(?<=\p{Ll})(?=\p{Lu})|(?<=\p{L})(?=\d)/gu, " ");
  return spaced.toLowerCase().match(/[\p{L}\d]+/gu) ?? [];
}

function withoutUnit(name: string): string {
  return name.normalize("NFKC").replace(BRACKETS, " ");
}

/** The index of the column with this name, ignoring case, spacing and any unit in brackets. */
export function findColumn(header: readonly string[], name: string): number | undefined {
  const keyOf = (text: string): string => wordsOf(text).join("");
  for (const names of [header, header.map(withoutUnit)]) {
    const found = names.flatMap((one, index) => (keyOf(one) === keyOf(name) && one !== "" ? [index] : []));
    // Some tables have "MM" for the month and "mm" for the minute.
    const exact = found.filter((index) => header[index] === name);
    if (exact.length === 1) return exact[0];
    if (found.length > 1) throw new LogError(`it has more than one column "${name}"`);
    if (found.length === 1) return found[0];
  }
  return undefined;
}

/** The position columns of a header, by their usual names. */
export function guessPositionColumns(header: readonly string[]): PositionColumns | undefined {
  const named = (pattern: RegExp): string | undefined => {
    const found = header.filter((name) => pattern.test(stemOf(name)));
    return found.find((name) => zoneNamedBy(name) === "UTC") ?? found[0];
  };
  const [lat, lon, speed, date] = [NAMES.lat, NAMES.lon, NAMES.speed, NAMES.date].map(named);
  if (!lat || !lon) return undefined;
  const clock = named(NAMES.time) ?? header.find((name) => /^(utc|gmt)$/i.test(name));
  return { lat, lon, speed, date, clock };
}

function stemOf(name: string): string {
  return wordsOf(withoutUnit(name))
    .filter((word) => !FILLER.test(word))
    .join("")
    .normalize();
}

/** The columns of minutes and of seconds, where a latitude or a longitude is spread over several. */
export function subdivisionColumns(header: readonly string[], axis: "lat" | "lon"): number[] {
  return ["m|min[a-z]*", "s|sec[a-z]*"]
    .map((unit) => new RegExp(`^${axis}(itude|g|gitude)?(${unit})$`))
    .map((pattern) => header.findIndex((name) => pattern.test(wordsOf(name).join(""))))
    .filter((index) => index >= 0);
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

/** The factor that converts a speed to knots, going by the unit in a text. The default unit is knots. */
export function knotsPerUnit(text: string): number {
  const words = wordsOf(text).join(" ");
  return SPEED_UNITS.find(([pattern]) => pattern.test(words))?.[1] ?? 1;
}

/** The time zone in a heading like "Time (UTC+12)", or "local" if the heading says only that. */
export function zoneNamedBy(name: string): string | undefined {
  const offset = /(?:utc|gmt) ?([+-]\d\d?(?::\d\d)?)/i.exec(name)?.[1];
  if (offset) return `UTC${offset}`;
  const words = wordsOf(name);
  if (words.includes("utc") || words.includes("gmt")) return "UTC";
  return words.includes("local") ? "local" : undefined;
}
