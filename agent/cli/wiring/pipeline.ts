import os from "node:os";
import type { Logger } from "pino";
import { Copier } from "../../companions/copies.ts";
import type { Ledger } from "../../ledger/ledger.ts";
import { cameras } from "../../ledger/recordings/timeline.ts";
import { Decoder } from "../../media/decode/decoder.ts";
import { Ffmpeg } from "../../media/ffmpeg.ts";
import { People } from "../../pipeline/clips/privacy.ts";
import { Spool } from "../../pipeline/clips/spool.ts";
import type { Pipeline } from "../../pipeline/pipeline.ts";
import { Publisher } from "../../pipeline/publish/publisher.ts";
import { Videos } from "../../pipeline/recordings/videos.ts";
import { unmatchedSettings } from "../../pipeline/unmatched-settings.ts";
import { Voyage } from "../../pipeline/voyage/voyage.ts";
import { Versions } from "../../updates/versions.ts";
import { profilesOf, wantsCompanions, wantsPreviews } from "../../uplink/link/profiles.ts";
import { namerOf, type Settings } from "./settings.ts";

// Each worker holds a model in memory, and past this many a drive cannot feed them.
const MOST_WORKERS = 6;

/** Wires what publishes events and cuts their files. Nothing else may be working on the spool. */
export async function openPublishing(
  settings: Settings,
  ledger: Ledger,
  log: Logger,
): Promise<Omit<Pipeline, "detector" | "workers" | "namer" | "analysis" | "guard" | "warnOfSettings">> {
  const ffmpeg = new Ffmpeg(settings.ffmpeg);
  const [videos, decoder] = [new Videos(ffmpeg), new Decoder(ffmpeg, log)];
  const people = settings.privacy.blur
    ? await People.start({ ledger, ffmpeg, decoder }, settings.privacy, settings.detector)
    : undefined;
  const spool = new Spool(ledger);
  await spool.tidy();
  const clips = { ...settings.clips, previews: settings.clips.previews ?? wantsPreviews(settings.uplink) };
  const voyage = new Voyage(ledger, settings.voyage, log);
  const circumstancesAt = (timeMs: number) => voyage.circumstancesAt(timeMs);
  const { companions } = settings;
  // A photo can show the crew, and cannot be blurred without changing its hash.
  const sendsAll = companions.enabled && wantsCompanions(settings.uplink) && !settings.privacy.blur;
  const copier = new Copier({ ledger, spool, log, sendsAll });
  const publisher = new Publisher({
    companions,
    copier,
    ledger,
    ffmpeg,
    videos,
    spool,
    clips,
    people,
    log,
    circumstancesAt,
  });
  return { ledger, ffmpeg, videos, decoder, publisher, voyage, companions, copier, log };
}

/**
 * Wires the whole pipeline, on the version that is to run. Call `pipeline.detector.release()` when done with
 * it.
 */
export async function openPipeline(
  settings: Settings,
  ledger: Ledger,
  log: Logger,
  { isModelGiven = false } = {},
): Promise<{ pipeline: Pipeline; versions: Versions }> {
  const workers = settings.workers ?? Math.min(MOST_WORKERS, os.availableParallelism());
  // Models are loaded first, so that settings with a bad model leave no mark on the ledger.
  const versions = await Versions.open({ ledger, settings, workers, log, isModelGiven });
  const { providerProblem } = versions.loaded.detector;
  if (providerProblem)
    log.warn(`Analysis is slower than it should be: ${providerProblem}. Run deckwatch gpu.`);
  try {
    const told = new Set<string>();
    const profiles = profilesOf(settings.uplink).map(({ name }) => name);
    const pipeline: Pipeline = {
      ...(await openPublishing(settings, ledger, log)),
      workers,
      namer: namerOf(settings),
      guard: versions.guard,
      warnOfSettings() {
        const known = { detector: versions.loaded.detector, cameras: cameras(ledger), profiles };
        for (const text of unmatchedSettings(settings, known).filter((one) => !told.has(one))) {
          told.add(text);
          log.warn(text);
        }
      },
      get detector() {
        return versions.loaded.detector;
      },
      get analysis() {
        return versions.loaded.analysis;
      },
    };
    return { pipeline, versions };
  } catch (error) {
    await versions.loaded.detector.release();
    throw error;
  }
}
