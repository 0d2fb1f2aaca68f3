import { utimesSync } from "node:fs";
import { onTestFinished } from "vitest";
import { openPublishing } from "../../agent/cli/wiring/pipeline.ts";
import { plainLog } from "../../agent/cli/wiring/process.ts";
import { loadSettings } from "../../agent/cli/wiring/settings.ts";
import { draft } from "../../agent/ledger/events/drafts.ts";
import { listEvents } from "../../agent/ledger/events/events.ts";
import { Ledger } from "../../agent/ledger/ledger.ts";
import { rememberSource } from "../../agent/ledger/recordings/sources.ts";
import { openFolder } from "../../agent/sources/source.ts";
import { survey } from "../../agent/sources/survey.ts";
import { openLog } from "../../agent/voyage/logs/log.ts";
import { voyageSettings } from "../../agent/voyage/settings.ts";
import { put, settingsFile, tempFolder } from "../support/folders.ts";
import { oncePerFile } from "../support/leftovers.ts";

export const NOON = Date.UTC(2025, 2, 26, 12);
export const { signal } = new AbortController();

/** The time that many seconds after `NOON`. */
export const at = (seconds: number) => new Date(NOON + seconds * 1000).toISOString();

export type Point = [seconds: number, lat: number, lon: number];

export function trackCsv(points: readonly Point[]) {
  return `time,lat,lon\n${points.map(([seconds, lat, lon]) => `${at(seconds)},${lat},${lon}\n`).join("")}`;
}

export function sentence(body: string) {
  const checksum = [...body].reduce((sum, letter) => sum ^ letter.charCodeAt(0), 0);
  return `$${body}*${checksum.toString(16).toUpperCase().padStart(2, "0")}\r\n`;
}

const scratch = oncePerFile(async () => tempFolder());

/** What a file gives. Undefined if it is passed over. */
export async function read(content: string | Buffer, voyage: object = {}, name = "log.txt", nowMs?: number) {
  const settings = voyageSettings(".").parse(voyage);
  const log = await openLog(Buffer.from(put(await scratch(), name, content)), settings, signal, nowMs);
  if (!log) return undefined;
  const observations = [];
  for await (const batch of log.batches) observations.push(...batch);
  return { format: log.format, observations, skipped: log.skips.counts, note: log.skips.note ?? undefined };
}

/** A ledger, a drive, and the real publisher. */
export async function openBoat(voyage: object = {}) {
  const [state, drive] = [tempFolder(), tempFolder()];
  const ledger = Ledger.openForWriting(state);
  onTestFinished(() => ledger.close());
  const warnings: string[] = [];
  const open = (section: object) =>
    openPublishing(
      loadSettings({ config: settingsFile({ voyage: section }) }),
      ledger,
      plainLog((line) => warnings.push(line)),
    );
  let parts = await open(voyage);
  let writes = 0;
  const publish = () =>
    parts.publisher.publish({ signal, isExpected: () => false, isSafeToRead: () => true });
  return {
    ledger,
    drive,
    warnings,
    publish,
    voyage: () => parts.voyage,
    at: (seconds: number) => parts.voyage.circumstancesAt(NOON + seconds * 1000),
    events: () => [...listEvents(ledger)],
    /** As after a restart with other settings. */
    async restart(section: object) {
      parts = await open(section);
    },
    write(name: string, content: string | Buffer) {
      writes++;
      utimesSync(put(drive, name, content), writes, writes);
    },
    async addEvent(seconds: number, label = "tuna", kind = "sighting", lengthSeconds = 5) {
      const startMs = NOON + seconds * 1000;
      draft(ledger, { kind, camera: "deck", label, startMs, endMs: startMs + lengthSeconds * 1000 });
      await publish();
    },
    async scan(options: { signal?: AbortSignal; onProgress?(): void } = {}) {
      const source = await openFolder(drive);
      const { others } = await survey(source, { signal });
      const intake = await parts.voyage.takeIn(source, rememberSource(ledger, source), others, {
        signal,
        ...options,
      });
      await publish();
      return intake;
    },
    rowsOf: (table: string) => ledger.all(`SELECT 1 FROM ${table}`).length,
  };
}
