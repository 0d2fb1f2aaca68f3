import type { Position } from "../../protocol/event.ts";
import { wrapLongitude } from "../track.ts";
import { BadValueError, LogError } from "./faults.ts";

export type DecimalMark = "." | ",";

const PLAIN = /^[+-]?\d+(\.\d+)?$/;
const EITHER_WAY = /^[+-]?[1-9]\d{0,2}[.,]\d{3}$/;
const WITH_MARK: Record<DecimalMark, RegExp> = {
  ".": /^[+-]?((\d+|[1-9]\d{0,2}([, '’]\d{3})+)(\.\d*)?|\.\d+)(e[+-]?\d+)?$/i,
  ",": /^[+-]?((\d+|[1-9]\d{0,2}([. '’]\d{3})+)(,\d*)?|,\d+)(e[+-]?\d+)?$/i,
};

const PART = String.raw`(\d+(?:\.\d*)?(?:e[+-]?\d+)?|\.\d+)`;
const DEGREES = new RegExp(
  `^([a-z]?) ?([+-]?)${PART}(?:[ °:d-]{1,3}${PART}(?:[ ':-]{1,3}${PART})?)?[ °'"]{0,4}([a-z]?)$`,
);
const AXES = {
  latitude: { letters: "ns", least: -90, most: 90 },
  // Pacific fleets often give longitudes from 0 to 360.
  longitude: { letters: "ew", least: -180, most: 360 },
};

/** Whether a cell says that there is no value. */
export function isBlank(cell: string): boolean {
  return /^(-*|n\/?a|#n\/a|nan|null|none)$/i.test(cell);
}

/** Whether a cell is a spreadsheet's error, such as #DIV/0!, in any language, or a float that overflowed. */
export function isErrorCell(cell: string): boolean {
  return /^(#[¡¿]?[\p{Lu}\d_/. ]+[!?]|#(\p{Lu}\/\p{Lu}|NV|YOK|BRAK|GETTING_DATA)|#{2,}|Err: ?\d{3}|[+-]?(∞|[Ii]nf(inity)?|INF|1\.#[A-Z]+\d*))$/u.test(
    cell,
  );
}

/** Normalises full-width digits, typographic minus signs, and accountants' negatives: "(5)" and "5-". */
function plainSigns(text: string): string {
  return text
    .normalize("NFKC")
    .replace(/[−–]/g, "-")
    .trim()
    .replace(/^\(([\d.,]+)\)$|^([\d.,]+)-$/, "-$1$2");
}

/** Splits "12.5 bar" into its number and its unit. */
export function splitUnit(cell: string): { digits: string; unit: string } {
  if (PLAIN.test(cell)) return { digits: cell, unit: "" };
  const text = plainSigns(cell);
  const unit = /(?<=\d) ?([\p{L}°%][\p{L}°%/]{0,11})$/u.exec(text);
  return { digits: text.slice(0, unit?.index), unit: unit?.[1] ?? "" };
}

/** The decimal mark of a number, if the number can be read in only one way. */
export function decimalMarkOf(cell: string): DecimalMark | undefined {
  const { digits } = splitUnit(cell);
  const [withPoint, withComma] = [WITH_MARK["."].test(digits), WITH_MARK[","].test(digits)];
  return withPoint === withComma ? undefined : withPoint ? "." : ",";
}

export function parseNumber(digits: string, mark: DecimalMark | undefined): number {
  if (!mark && EITHER_WAY.test(digits)) {
    throw new LogError(`"${digits}" may have a decimal or a thousands mark; set voyage.decimalMark`);
  }
  const used = mark ?? decimalMarkOf(digits) ?? ".";
  const value = Number(digits.replace(used === "." ? /[, '’]/g : /[. '’]/g, "").replace(",", "."));
  if (WITH_MARK[used].test(digits) && Number.isFinite(value)) return value;
  const hint = decimalMarkOf(digits) ? ` with "${used}" as its decimal mark` : "";
  throw new BadValueError(digits, `is not a number${hint}`);
}

/** Reads decimal degrees, degrees and minutes with or without seconds, or NMEA's ddmm.mm. */
export function parsePosition(lat: string, lon: string): Position {
  // A spreadsheet drops leading zeros, so a longitude of 324.6 is taken as ddmm.mm if its latitude is.
  const digitsOf = (cell: string): number => /^\D{0,2}(\d{3,5})[.,]\d/.exec(cell)?.[1]?.length ?? 0;
  const isPacked = digitsOf(lat) === 4 || (digitsOf(lat) === 3 && digitsOf(lon) > 3);
  return {
    lat: parseDegrees(lat, "latitude", isPacked),
    lon: wrapLongitude(parseDegrees(lon, "longitude", isPacked)),
  };
}

function parseDegrees(cell: string, axis: keyof typeof AXES, isPacked: boolean): number {
  const { letters, least, most } = AXES[axis];
  if (!isPacked && PLAIN.test(cell) && +cell >= least && +cell <= most) return +cell;
  const text = plainSigns(cell.replace(/[º˚]/g, "°").replace(/[′’´]/g, "'").replace(/[″”]/g, '"'))
    .toLowerCase()
    .replace(/ ?deg(rees)?/, "°")
    .replaceAll(",", ".");
  const [, before, sign, first = "", minutes, seconds, after] = DEGREES.exec(text) ?? [];
  const letter = `${before}${after}`;
  const parts =
    isPacked && minutes === undefined
      ? [Math.floor(+first / 100), +first % 100]
      : [first, minutes, seconds].filter((part) => part !== undefined).map(Number);
  const size = parts.reduce((sum, part, index) => sum + part / 60 ** index, 0);
  const degrees = sign === "-" || letter === letters[1] ? -size : size;
  const isSound =
    first !== "" &&
    ["", ...letters].includes(letter) &&
    !(sign === "-" && letter === letters[0]) &&
    parts.slice(0, -1).every(Number.isInteger) &&
    parts.slice(1).every((part) => part < 60);
  if (isSound && degrees >= least && degrees <= most) return degrees;
  throw new BadValueError(cell, `is not a ${axis}`);
}
