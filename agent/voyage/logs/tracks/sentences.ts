// Reads the vessel's own position, and the time, from one NMEA 0183 sentence. nmea-simple's sentence parsers
// are not used: they date GGA by today's clock, and read an empty speed as zero.
import { parseLatitude, parseLongitude } from "nmea-simple/dist/helpers.js";
import type { Fix } from "../../observations.ts";
import { BadValueError, type Skips } from "../faults.ts";
import { midnightOf } from "../times.ts";

type Place = Omit<Fix, "timeMs">;

export interface SentenceData {
  place?: Place;
  /** The UTC time of day. */
  clockMs?: number;
  midnightMs?: number;
  /** AIS gives only the second of the minute. */
  second?: number;
}

type Fields = readonly string[];

/** The indexes of a sentence's fields. A position takes four fields. */
interface Layout {
  clock?: number;
  position?: number;
  speed?: number;
  /** As ddmmyy or ddmmyyyy. */
  date?(fields: Fields): string | undefined;
  isValid?(fields: Fields): boolean;
  /** A sentence with no checksum and fewer fields than this is truncated. */
  fields: number;
}

/** The mode letters for a position that is invalid, typed in or simulated. GGA uses 0, 7 and 8 for these. */
const NO_FIX = /^[NMS]+$/;
const COORDINATES = /^\d{0,2}[0-5]\d(\.\d*)?,[NS],\d{0,3}[0-5]\d(\.\d*)?,[EW]$/;
const TIME_OF_DAY = /^([01]\d|2[0-3])([0-5]\d)([0-6]\d(?:\.\d*)?)?$/;
/** A receiver that does not know the date yet counts from the start of GPS time. */
const FIRST_TRUE_MS = Date.UTC(1981, 0);

const isActive = (status = "", mode = ""): boolean => status === "A" && !NO_FIX.test(mode);
const twoDigits = (field = ""): string => field.padStart(2, "0");

/** Keyed by sentence type, or for a proprietary sentence by its address and subtype. */
const LAYOUTS: Record<string, Layout> = {
  RMC: {
    clock: 1,
    position: 3,
    speed: 7,
    date: (f) => f[9],
    isValid: (f) => isActive(f[2], f[12]),
    fields: 11,
  },
  GGA: { clock: 1, position: 2, isValid: (f) => /^0?[1-69]$/.test(f[6] ?? ""), fields: 10 },
  GNS: { clock: 1, position: 2, isValid: (f) => /[ADEFPR]/.test(f[6] ?? ""), fields: 10 },
  // Before version 2, GLL ended with the position.
  GLL: { clock: 5, position: 1, isValid: (f) => isActive(f[6] || "A", f[7]), fields: 5 },
  RMA: { position: 2, speed: 8, isValid: (f) => isActive(f[1], f[12]), fields: 11 },
  ZDA: { clock: 1, date: (f) => f[4] && twoDigits(f[2]) + twoDigits(f[3]) + f[4], fields: 6 },
  PGRMF: { clock: 4, position: 6, date: (f) => f[3], isValid: (f) => /^[12]$/.test(f[11] ?? ""), fields: 13 },
  "PUBX,00": { clock: 2, position: 3, isValid: (f) => !/^(NF|TT)$/.test(f[8] ?? ""), fields: 12 },
  "PUBX,04": { clock: 2, date: (f) => f[3], fields: 5 },
  "PASHR,POS": { clock: 4, position: 5, speed: 12, fields: 14 },
  "PTNL,GGK": {
    clock: 2,
    position: 4,
    date: (f) => f[3]?.replace(/^(..)(..)/, "$2$1"),
    isValid: (f) => Number(f[8]) > 0,
    fields: 10,
  },
  VDO: { fields: 7 },
};

/** Matches the sentences that are read. Others, such as other vessels' VDM, are not this vessel's fixes. */
export const WANTED = String.raw`[$!](?:[A-OQ-Z][A-Z\d](RMC|GGA|GNS|GLL|RMA|ZDA|VDO)|(PGRMF|PUBX,0[04]|PASHR,POS|PTNL,GGK)),`;

/** The first bit of each field in AIS position reports, by message type, from ITU-R M.1371. */
const CLASS_A = { speed: 50, lon: 61, lat: 89, second: 137 };
const CLASS_B = { speed: 46, lon: 57, lat: 85, second: 133 };
const REPORTS: Record<string, typeof CLASS_A> = {
  1: CLASS_A,
  2: CLASS_A,
  3: CLASS_A,
  B: CLASS_B,
  C: CLASS_B,
};

export function isComplete(type: string, fields: Fields): boolean {
  return fields.length >= (LAYOUTS[type]?.fields ?? 0);
}

/** A sentence with no fix gives undefined, and is counted in `skips`. Throws `BadValueError`. */
export function readSentence(type: string, fields: Fields, skips: Skips): SentenceData | undefined {
  if (type === "VDO") return readOwnShip(fields, skips);
  const { clock = -1, position, speed = -1, date, isValid } = LAYOUTS[type] as Layout;
  let place: Place | undefined;
  if (position !== undefined) {
    if (isValid?.(fields) === false || !fields[position]) return void skips.add("no fix");
    place = skips.unlessZero(placeOf(fields.slice(position, position + 4), fields[speed]));
    if (!place) return undefined;
  }
  const time = fields[clock];
  return { place, clockMs: time ? clockOf(time) : undefined, midnightMs: dateOf(date?.(fields)) };
}

function placeOf(fields: Fields, speed = ""): Place {
  const [north = "", northOrSouth = "", east = "", eastOrWest = ""] = fields;
  const pointed = (text: string): string => (text.includes(".") ? text : `${text}.`);
  const [lat, lon] = [parseLatitude(pointed(north), northOrSouth), parseLongitude(pointed(east), eastOrWest)];
  if (!COORDINATES.test(fields.join()) || Math.abs(lat) > 90 || Math.abs(lon) > 180)
    throw new BadValueError(fields.join(), "is not a position");
  return { lat, lon, speedKnots: /^\d+(\.\d*)?$/.test(speed) ? Number(speed) : null };
}

function clockOf(text: string): number {
  const parts = TIME_OF_DAY.exec(text);
  if (!parts) throw new BadValueError(text, "is not a time of day");
  return Math.round((Number(parts[1]) * 3600 + Number(parts[2]) * 60 + Number(parts[3] ?? 0)) * 1000);
}

/** Instruments that repeat a position leave its date empty, or fill it with zeros. */
function dateOf(text = ""): number | undefined {
  if (!/^\d{6}(\d\d)?$/.test(text)) return undefined;
  const midnightMs = midnightOf(Number(text.slice(4)), Number(text.slice(2, 4)), Number(text.slice(0, 2)));
  return midnightMs >= FIRST_TRUE_MS ? midnightMs : undefined;
}

function readOwnShip({ 2: part, 5: payload = "" }: Fields, skips: Skips): SentenceData | undefined {
  const report = REPORTS[payload.charAt(0)];
  if (!report || part !== "1") return undefined;
  if (!/^[0-W`-w]{24,}$/.test(payload)) throw new BadValueError(payload, "is not an AIS position report");
  const bits = [...Buffer.from(payload)]
    .map((code) => (code - (code < 96 ? 48 : 56)).toString(2).padStart(6, "0"))
    .join("");
  const unsigned = (from: number, count: number): number =>
    Number.parseInt(bits.slice(from, from + count), 2);
  const degrees = (from: number, count: number): number =>
    (unsigned(from, count) - unsigned(from, 1) * 2 ** count) / 600_000;
  const [lat, lon] = [degrees(report.lat, 27), degrees(report.lon, 28)];
  const [tenths, second] = [unsigned(report.speed, 10), unsigned(report.second, 6)];
  // "Not available" is 91 and 181 degrees. Second 61 says that the position was typed in, and 63 that there
  // is none.
  if (Math.abs(lat) > 90 || Math.abs(lon) > 180 || second === 61 || second === 63)
    return void skips.add("no fix");
  const place = skips.unlessZero({ lat, lon, speedKnots: tenths < 1022 ? tenths / 10 : null });
  return place && { place, second: second < 60 ? second : undefined };
}
