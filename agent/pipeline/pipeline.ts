import type { Logger } from "pino";
import type { Copier } from "../companions/copies.ts";
import type { CompanionSettings } from "../companions/settings.ts";
import type { Ledger } from "../ledger/ledger.ts";
import type { Analysis } from "../ledger/recordings/analyses.ts";
import type { Decoder } from "../media/decode/decoder.ts";
import type { Ffmpeg } from "../media/ffmpeg.ts";
import type { Namer } from "../sources/naming/naming.ts";
import type { Detector } from "../vision/detector.ts";
import type { AnalysisSettings } from "./analysis.ts";
import type { Publisher } from "./publish/publisher.ts";
import type { Videos } from "./recordings/videos.ts";
import type { Voyage } from "./voyage/voyage.ts";

/** The parts that take a source's files to events. */
export interface Pipeline {
  ledger: Ledger;
  ffmpeg: Ffmpeg;
  videos: Videos;
  decoder: Decoder;
  namer: Namer;
  /** An update can change these two, but only between recordings. */
  readonly detector: Detector;
  readonly analysis: Analysis<AnalysisSettings>;
  /** Wraps the model's work on a segment, so that an update that keeps failing can be given up. */
  guard<T>(work: () => Promise<T>, signal: AbortSignal): Promise<T>;
  /** Logs each setting that matches nothing, once. Call it when new cameras may have shown. */
  warnOfSettings(): void;
  publisher: Publisher;
  voyage: Voyage;
  companions: CompanionSettings;
  copier: Copier;
  /** How many recordings are examined at once. */
  workers: number;
  log: Logger;
}
