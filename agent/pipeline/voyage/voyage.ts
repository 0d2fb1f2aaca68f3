import { createHash } from "node:crypto";
import type { Logger } from "pino";
import { markDescriptionsStale } from "../../ledger/events/drafts.ts";
import type { Ledger } from "../../ledger/ledger.ts";
import { changeBasis } from "../../ledger/voyage/hours.ts";
import { abandonable } from "../../platform/abandon.ts";
import { causeOf } from "../../platform/errors.ts";
import type { Source } from "../../sources/source.ts";
import type { SourceFile } from "../../sources/walk.ts";
import { gpsdFixes } from "../../voyage/gpsd.ts";
import type { VoyageSettings } from "../../voyage/settings.ts";
import { readZoneFiles, type Zone } from "../../voyage/zones.ts";
import { type Circumstances, circumstancesAt, reachMsOf } from "./circumstances.ts";
import { ALL_TIME, derive } from "./derive.ts";
import { forgotten, sweep } from "./importing.ts";
import {
  commitAll,
  type Intake,
  type IntakeOptions,
  type IntakeParts,
  importFile,
  takeIn,
} from "./intake.ts";
import { LiveTrack } from "./live-track.ts";

/** The least time between warnings about gpsd's fixes, so a faulty receiver does not fill the journal. */
const GPSD_WARNING_MS = 3_600_000;

/** Takes in what is known of the vessel's movements and work. The events that it changes become drafts. */
export class Voyage {
  private readonly parts: IntakeParts;
  private readonly zones: Zone[];
  /** Imports run one at a time, because each ends by deleting the imports that are not whole. */
  private turn: Promise<unknown> = Promise.resolve();

  constructor(ledger: Ledger, settings: VoyageSettings, log: Logger) {
    const { timezone, dateOrder, decimalMark, codePage, streams, intervals, firstYear } = settings;
    this.parts = {
      ledger,
      settings,
      log,
      settingsKey: keyOf([
        timezone,
        dateOrder,
        decimalMark,
        codePage,
        streams,
        intervals,
        ...(firstYear ? [firstYear] : []),
      ]),
    };
    this.zones = readZoneFiles(settings);
    const { maxFixGapSeconds, thresholds, zoneMarginMetres, zoneDwellSeconds } = settings;
    const basis = keyOf([this.zones, maxFixGapSeconds, thresholds, zoneMarginMetres, zoneDwellSeconds]);
    ledger.transaction(() => {
      if (changeBasis(ledger, basis)) markDescriptionsStale(ledger, ALL_TIME);
    });
  }

  circumstancesAt(timeMs: number): Circumstances {
    return circumstancesAt(this.parts.ledger, this.parts.settings, this.zones, timeMs);
  }

  /** Finishes what a change of settings or a power cut left to do. Every import ends with this too. */
  catchUp(signal: AbortSignal): Promise<void> {
    return this.inTurn(signal, async () => {});
  }

  /** Loads the new and changed logs among a source's files. It stops early if the source is pulled. */
  takeIn(
    source: Source,
    sourceId: number,
    files: readonly SourceFile[],
    options: IntakeOptions,
  ): Promise<Intake> {
    return this.inTurn(options.signal, () => takeIn(this.parts, source, sourceId, files, options));
  }

  /** Loads one file, all or nothing. Its path is absolute. Throws `LogError`. */
  importFile(file: SourceFile, options: IntakeOptions): Promise<void> {
    return this.inTurn(options.signal, () => importFile(this.parts, file, options));
  }

  /** Withdraws these logs' observations. A file on a source is loaded again only once it changes. */
  forget(logIds: readonly number[], signal: AbortSignal): Promise<void> {
    const commits = logIds.map((id) => forgotten(this.parts.ledger, id));
    return this.inTurn(signal, async () => commitAll(this.parts, commits));
  }

  /** Stores gpsd's fixes until the signal aborts. Returns at once unless the settings name a gpsd. */
  async followGpsd(signal: AbortSignal, onFix?: () => void): Promise<void> {
    const { ledger, settings, log } = this.parts;
    if (!settings.gpsd) return;
    const track = new LiveTrack(ledger, reachMsOf(settings), settings.firstYear);
    let warnedAtMs = -Infinity;
    let isFailing = false;
    for await (const fix of gpsdFixes(settings.gpsd, log, signal)) {
      try {
        if (!track.add(fix)) continue;
        const warnings = await derive(ledger, settings, this.zones, signal);
        if (track.note) warnings.push(`gpsd: ${track.note}.`);
        if (warnings.length > 0 && performance.now() - warnedAtMs > GPSD_WARNING_MS) {
          for (const warning of warnings) log.warn(warning);
          warnedAtMs = performance.now();
        }
        isFailing = false;
        onFix?.();
      } catch (error) {
        if (!signal.aborted && !isFailing) log.warn(`Fixes from gpsd cannot be stored: ${causeOf(error)}.`);
        isFailing = true;
      }
    }
  }

  private inTurn<T>(signal: AbortSignal, work: () => Promise<T>): Promise<T> {
    const { ledger, settings, log } = this.parts;
    // A read from a hung share never returns, and must not keep every other source waiting.
    const done = this.turn
      .then(() => abandonable([signal], work))
      .finally(async () => {
        for (const warning of await derive(ledger, settings, this.zones, signal)) log.warn(warning);
        await sweep(ledger, signal);
      });
    this.turn = done.catch(() => {});
    return done;
  }
}

function keyOf(value: unknown): string {
  return createHash("sha256").update(JSON.stringify(value)).digest("hex").slice(0, 16);
}
