// Recognises a log's format by its content, and opens it as batches of observations.
import { readFile, stat } from "node:fs/promises";
import { stringify } from "csv-stringify/sync";
import { ILLEGIBLE, isLegible } from "../../platform/text.ts";
import { pathText } from "../../sources/source.ts";
import type { Observation } from "../observations.ts";
import type { LogSettings } from "../settings.ts";
import { MOST_PACKED_BYTES, readWorkbook, unzip, ZIP_MAGIC } from "./archives.ts";
import { LogError, Skips } from "./faults.ts";
import { findLayout, readTable } from "./table.ts";
import { TextFile } from "./text-file.ts";
import { isGeoJsonTrack, isGpsd, readGeoJson, readGpsd } from "./tracks/json.ts";
import { isNmea, readNmea } from "./tracks/nmea.ts";
import { withTrueDates } from "./tracks/rollover.ts";
import { isThalos, readThalos } from "./tracks/thalos.ts";
import { gpx, kml, readXml } from "./tracks/xml.ts";
import { rootOf } from "./xml.ts";

type Context = LogSettings & { nowMs?: number };

interface Recognised {
  format: "nmea" | "gpx" | "tcx" | "kml" | "geojson" | "gpsd" | "thalos" | "csv" | "xlsx";
  batches: AsyncIterable<Observation[]> | Iterable<Observation[]>;
  /** Every release has recognised this kind of file as a log. */
  isPlain?: boolean;
}

export interface OpenedLog extends Recognised {
  /** Can be read once. Throws `LogError`. */
  batches: AsyncIterable<Observation[]>;
  /** Complete once the batches have been read. */
  skips: Skips;
}

const XLS_MAGIC = "\xd0\xcf\x11\xe0";
const LOG_NAME = /\.(nmea|nma|gpx|tcx|kml|geojson|json|csv|tsv|txt|log)$/i;
const MAKERS_FORMAT = /\.(fit|gdb|adm|usr|fsh|sl[23]|ubx)$/i;
/** Matches NMEA 2000's position messages (PGN 129025 and 129029), as canboat and gateways print them. */
const NMEA_2000 = /,\d,12902[59],\d+,255,|"pgn": ?12902[59]\b|\b[01][9D]F80[15][\dA-F]{2}[ #]/;
const CLOCK = /\d:\d\d:\d\d|\d[T ]\d\d:\d\d|(?<![\d.])1\d{9}/;
const DEGREES = /(?<![\d.]|\d:)-?\d{1,3}\.\d{4,}/g;

/**
 * Recognises a log by its content, and gives undefined for any other file. With `nowMs`, dates that suffered
 * a GPS week rollover are corrected.
 */
export async function openLog(
  path: Buffer,
  settings: LogSettings,
  signal: AbortSignal,
  nowMs?: number,
): Promise<OpenedLog | undefined> {
  if (settings.zones.includes(pathText(path))) return undefined;
  const file = await TextFile.open(path, settings.codePage, signal);
  if (await isUnreadSheetOfPositions(path, file))
    throw new LogError(
      "it seems to hold positions, in a kind of workbook that is not read; save it as XLSX or CSV",
    );
  const skips = new Skips();
  const found =
    file.magic === ZIP_MAGIC
      ? await recogniseArchive(path, { ...settings, nowMs }, skips)
      : recognise(file, pathText(path), { ...settings, nowMs }, skips);
  if (!found) return undefined;
  const sound = unlessMostlyDamaged(found, skips);
  const { firstYear } = settings;
  const batches = nowMs ? withTrueDates(sound, { nowMs, firstYear }, (note) => skips.tell(note)) : sound;
  return { ...found, batches, skips, isPlain: found.isPlain && !/\.gz$/i.test(pathText(path)) };
}

function recognise(file: TextFile, name: string, settings: Context, skips: Skips): Recognised | undefined {
  const { head } = file;
  const root = rootOf(head);
  if (root === "gpx") return { format: "gpx", batches: readXml(file, gpx, skips), isPlain: true };
  if (root === "trainingcenterdatabase") return { format: "tcx", batches: readXml(file, gpx, skips) };
  if (root === "kml") {
    const holdsZones =
      /<\/(\w+:)?kml>/.test(head) && /Polygon>|Polygon\/>/.test(head) && !/(when|begin)>/.test(head);
    return holdsZones ? undefined : { format: "kml", batches: readXml(file, kml, skips) };
  }
  if (isNmea(head)) return { format: "nmea", batches: readNmea(file, name, settings, skips), isPlain: true };
  if (isGpsd(head)) return { format: "gpsd", batches: readGpsd(file, skips) };
  if (isGeoJsonTrack(head)) return { format: "geojson", batches: readGeoJson(file, skips) };
  // A table with the name of a Thalos file is still a table.
  const layout = /^\s*[{<]|^\s*\[\s*[[{"]/.test(head) ? undefined : findLayout(head, settings);
  if (layout) {
    const isPlain = layout.mappings.every((mapping) => !("time" in mapping) || mapping.time.length <= 2);
    return { format: "csv", batches: readTable(file, layout, settings, skips), isPlain };
  }
  if (isThalos(name, head))
    return { format: "thalos", batches: [readThalos(name, head, skips)], isPlain: true };

  if (/\.(nmea|gpx)$/i.test(name) && head.trim() !== "")
    throw new LogError("it holds neither NMEA 0183 sentences nor GPX");
  if (MAKERS_FORMAT.test(name) && !/^[ -~\s]*$/.test(head))
    throw new LogError("it seems to be in a plotter's or receiver's own format; export its tracks as GPX");
  if (CLOCK.test(head) && NMEA_2000.test(head))
    throw new LogError("it seems to hold positions as NMEA 2000; convert it to NMEA 0183, or export GPX");
  if (seemsToHoldTrack(head))
    throw new LogError(
      isLegible(head)
        ? "it seems to hold positions, in a form that is not read; save them as GPX, or as CSV under a header like time,lat,lon"
        : `it seems to hold positions, but ${ILLEGIBLE}, or set voyage.codePage`,
    );
  return undefined;
}

/** Whether a text has times, and pairs of numbers that move as slowly as a vessel's position. */
function seemsToHoldTrack(head: string): boolean {
  const [first = ""] = head.trimStart().split("\n", 1);
  const isNamed = /\blat(itude)?\b.*\b(lon|lng|long|longitude)\b|\b(position|coordinates)\b/i.test(
    head.slice(0, 2000).replace(/[_\n]/g, " "),
  );
  // Under other headings the numbers may be anything, such as voltages.
  const isNameless = !/\p{L}{4}/u.test(first) && (CLOCK.test(first) || !isLegible(first));
  if (!CLOCK.test(head) || !(isNamed || isNameless) || head.includes('Polygon"')) return false;
  const numbers = (head.match(DEGREES) ?? [])
    .map(Number)
    .filter((one) => Math.abs(one) >= 1 && Math.abs(one) <= 360);
  const isSteady = (one: number, index: number): boolean =>
    Math.abs(one - (numbers[index + 1] ?? one)) > 0.5 &&
    numbers.slice(index + 2, index + 6).some((later) => Math.abs(later - one) < 0.5);
  return numbers.length >= 6 && numbers.filter(isSteady).length * 2 > numbers.length;
}

/** Looks for position headings in an XLS or ODS file. Neither is parsed, but both store headings as text. */
async function isUnreadSheetOfPositions(path: Buffer, { magic }: TextFile): Promise<boolean> {
  const isWorkbook = [ZIP_MAGIC, XLS_MAGIC].includes(magic) && /\.(xls|ods)$/i.test(pathText(path));
  if (!isWorkbook || (await stat(path)).size > MOST_PACKED_BYTES) return false;
  const bytes = await readFile(path);
  const [[, content = bytes] = []] = magic === ZIP_MAGIC ? unzip(bytes, /^content\.xml$/) : [];
  const text = content.toString("latin1").replaceAll("\0", "");
  return /(?<![a-z])lat(itude)?(?![a-z]).{0,300}(?<![a-z])(lon|lng|long|longitude)(?![a-z])/is.test(text);
}

/** Reads all the logs in a KMZ, a ZIP or a workbook as one log. */
async function recogniseArchive(
  path: Buffer,
  settings: Context,
  skips: Skips,
): Promise<Recognised | undefined> {
  const name = pathText(path);
  const [isWorkbook, isKmz] = [/\.xls[xm]$/i.test(name), /\.kmz$/i.test(name)];
  if (!isWorkbook && !isKmz && !/\.zip$/i.test(name)) return undefined;
  let files: [name: string, bytes: Buffer][];
  try {
    if ((await stat(path)).size > MOST_PACKED_BYTES) throw new LogError("it is larger than 64 MiB");
    const bytes = await readFile(path);
    files = isWorkbook ? await sheetsAsCsv(bytes) : unzip(bytes, LOG_NAME);
  } catch (error) {
    // A KMZ is sure to be about positions, so its failure is reported. Other archives may be unrelated.
    if (isKmz || !(error instanceof LogError)) throw error;
    return undefined;
  }
  const logs = files.flatMap(
    ([inner, bytes]) =>
      recognise(TextFile.of(bytes, settings.codePage), `${name}/${inner}`, settings, skips) ?? [],
  );
  async function* batches(): AsyncGenerator<Observation[]> {
    for (const log of logs) yield* log.batches;
  }
  return logs[0] && { format: isWorkbook ? "xlsx" : logs[0].format, batches: batches() };
}

async function sheetsAsCsv(bytes: Buffer): Promise<[name: string, bytes: Buffer][]> {
  const sheets = await readWorkbook(bytes);
  return sheets.map(({ name, rows }) => [name, Buffer.from(stringify(rows.map(({ cells }) => cells)))]);
}

/** Refuses a log in which most entries are unreadable, since the rest were probably misread. */
async function* unlessMostlyDamaged(
  { format, batches }: Recognised,
  skips: Skips,
): AsyncGenerator<Observation[]> {
  let observations = 0;
  for await (const batch of batches) {
    observations += batch.length;
    yield batch;
  }
  const { unreadable = 0, "no fix": withoutFix = 0, "0,0 fix": zeros = 0 } = skips.counts;
  const sound = observations + withoutFix + zeros;
  if (skips.firstDamage && (sound === 0 || unreadable > sound)) throw new LogError(skips.firstDamage);
  // A Thalos recorder writes a file even when it has no fix, so such a file needs no warning.
  if (observations === 0 && !skips.note && format !== "thalos" && Object.keys(skips.counts).length > 0)
    skips.tell("none of its entries has a fix or a value");
}
