import type { Sample } from "../../ledger/samples.ts";
import { pathText } from "../../sources/source.ts";
import type { LogSettings } from "../settings.ts";
import { LogError, Skips } from "./faults.ts";
import { isGpx, readGpx } from "./gpx.ts";
import { isNmea, readNmea } from "./nmea.ts";
import { findLayout, readTable } from "./table.ts";
import { TextFile } from "./text-file.ts";
import { isThalos, readThalos } from "./thalos.ts";

type Batches = AsyncIterable<Sample[]> | Iterable<Sample[]>;

export interface OpenedLog {
  format: "nmea" | "gpx" | "thalos" | "csv";
  /** Can be read once. Throws `LogError`. */
  batches: AsyncIterable<Sample[]>;
  /** Complete once the batches have been read. */
  skips: Skips;
}

/** Recognises a log by its content. Undefined for any other file. */
export async function openLog(
  path: Buffer,
  settings: LogSettings,
  signal: AbortSignal,
): Promise<OpenedLog | undefined> {
  const file = await TextFile.open(path, settings.codePage, signal);
  const name = pathText(path);
  const skips = new Skips();
  const opened = (format: OpenedLog["format"], batches: Batches): OpenedLog => ({
    format,
    batches: unlessMostlyDamaged(batches, skips),
    skips,
  });

  if (isGpx(file.head)) return opened("gpx", readGpx(file, skips));
  if (isNmea(file.head)) return opened("nmea", readNmea(file, name.split("/").slice(-2).join("/"), skips));
  // A table with the name of a Thalos file is still a table.
  const layout = /^\s*[{<]|^\s*\[\s*[[{"]/.test(file.head) ? undefined : findLayout(file.head, settings);
  if (layout) return opened("csv", readTable(file, layout, settings, skips));
  if (isThalos(name, file.head)) return opened("thalos", [readThalos(name, file.head, skips)]);
  if (/\.(nmea|gpx)$/i.test(name) && file.head.trim() !== "")
    throw new LogError("it holds neither NMEA 0183 sentences nor GPX");
  return undefined;
}

/** Where most entries are unreadable, the few that were read were probably misread. */
async function* unlessMostlyDamaged(batches: Batches, skips: Skips): AsyncGenerator<Sample[]> {
  let samples = 0;
  for await (const batch of batches) {
    samples += batch.length;
    yield batch;
  }
  const { unreadable = 0, "no fix": withoutFix = 0, "0,0 fix": zeros = 0 } = skips.counts;
  const sound = samples + withoutFix + zeros;
  if (skips.firstDamage && (sound === 0 || unreadable > sound)) throw new LogError(skips.firstDamage);
}
