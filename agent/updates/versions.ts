// Which version of a box's model, lines and masks runs: trying a new one, switching, and going back.
import { existsSync } from "node:fs";
import { readdir, rm } from "node:fs/promises";
import path from "node:path";
import type { Logger } from "pino";
import type { CountingSettings, EventSettings } from "../events/settings.ts";
import type { Ledger } from "../ledger/ledger.ts";
import {
  activateUpdate,
  activeUpdate,
  clearUpdateFailures,
  countUpdateFailure,
  type HeldUpdate,
  heldUpdates,
  setAtWork,
  setUpdateState,
  weightsOf,
} from "../ledger/updates.ts";
import { analysisOf } from "../pipeline/analysis.ts";
import { isModelFailure } from "../pipeline/errors.ts";
import type { SamplingSettings } from "../pipeline/examine/sampling.ts";
import type { Pipeline } from "../pipeline/pipeline.ts";
import { causeOf, isDamage, isDiskFull, UsageError } from "../platform/errors.ts";
import type { Update } from "../protocol/update.ts";
import { Detector } from "../vision/detector.ts";
import type { DetectorSettings } from "../vision/settings.ts";
import { readTaughtModel, writeTaughtModel } from "../vision/taught/file.ts";
import { withCameras } from "./settings.ts";

/** Failures in a row before an update is given up. Power cuts are common, so one crash proves nothing. */
const MOST_FAILURES = 3;
const NEVER = new AbortController().signal;

interface AnalysedBy {
  detector: DetectorSettings;
  counting: CountingSettings;
  sampling: SamplingSettings;
  events: EventSettings;
}

export interface VersionParts {
  ledger: Ledger;
  settings: AnalysedBy;
  workers: number;
  log: Logger;
  /**
   * The command line names the model. An update then supplies only lines and masks: its model is not tested,
   * and no failure is counted against it.
   */
  isModelGiven?: boolean;
}

/** A version in memory. Without an update, it is the box's own settings. */
type Loaded = Pick<Pipeline, "detector" | "analysis"> & { update: Update | undefined };

/** The running version has been given up. The previous version must examine what it left unfinished. */
export class VersionFailedError extends Error {}

/** The version that runs. Each is an analysis of its own, so what earlier ones found stays. */
export class Versions {
  private segmentsInHand = 0;

  private constructor(
    private readonly parts: VersionParts,
    public loaded: Loaded,
  ) {}

  /** Loads the highest version that works, trying any that is ready. */
  static async open(parts: VersionParts): Promise<Versions> {
    const { ledger, settings, workers } = parts;
    for (const { version } of heldUpdates(ledger).filter(({ atWork }) => atWork)) {
      ledger.transaction(() => {
        setAtWork(ledger, version, false);
        blame(parts, version, "the process ended while it was at work");
      });
    }
    if (!parts.isModelGiven) return new Versions(parts, await loadBest(parts));
    const update = activeUpdate(ledger);
    return new Versions(parts, await load(withCameras(settings, update), workers, update));
  }

  get isSwitchDue(): boolean {
    return candidates(this.parts.ledger)[0]?.version !== this.loaded.update?.version;
  }

  /** Call it only between recordings. */
  async switch(): Promise<void> {
    // Two models may not fit in memory. If the current one stays in use, it is reloaded on demand.
    await this.loaded.detector.release();
    const before = this.loaded;
    this.loaded = await loadBest(this.parts, before);
    if (this.loaded !== before && !this.loaded.update)
      this.parts.log.info("The box's own settings run again.");
  }

  /**
   * Runs `work`. Whenever the running version is given up, falls back to the previous one and runs it again.
   */
  async withFallback<T>(work: () => Promise<T>): Promise<T> {
    try {
      return await work();
    } catch (error) {
      if (!(error instanceof VersionFailedError)) throw error;
      await this.switch();
      return this.withFallback(work);
    }
  }

  /** Runs the model over a segment, and counts any failure of the model against the running update. */
  readonly guard: Pipeline["guard"] = async (work, signal) => {
    const { ledger, isModelGiven } = this.parts;
    const version = this.loaded.update?.version;
    if (version === undefined || isModelGiven) return work();
    if (this.segmentsInHand++ === 0) setAtWork(ledger, version, true);
    try {
      const result = await work();
      clearUpdateFailures(ledger, version);
      return result;
    } catch (error) {
      if (signal.aborted || !isModelFailure(error) || !blame(this.parts, version, reasonOf(error)))
        throw error;
      throw new VersionFailedError(`update ${version} has failed`);
    } finally {
      if (--this.segmentsInHand === 0) setAtWork(ledger, version, false);
    }
  };
}

/** Rolls the active update back to the one before it. A repeat with the same `commandId` does nothing. */
export function rollBack(ledger: Ledger, commandId: string): void {
  if (heldUpdates(ledger).some((update) => update.commandId === commandId)) return;
  const active = activeUpdate(ledger);
  if (!active) throw new UsageError("No update runs, so there is none to roll back.");
  setUpdateState(ledger, active.version, "rolled-back", { cause: "a command asked for it", commandId });
}

/** The settings under an update. Its model's files are only a copy of what the ledger holds. */
export async function settingsUnder<Settings extends AnalysedBy>(
  ledger: Ledger,
  own: Settings,
  update: Update | undefined,
): Promise<Settings> {
  const settings = withCameras(own, update);
  if (!update?.model) return settings;
  const { name, sha256 } = update.model;
  const folder = path.join(copiesFolder(ledger), String(update.version));
  const model = path.join(folder, "model.yaml");
  const copy = await readTaughtModel(model).catch(() => undefined);
  if (copy?.sha256 !== sha256 || copy.name !== name)
    await writeTaughtModel(folder, { name, weights: weightsOf(ledger, update.version) });
  return { ...settings, detector: { ...settings.detector, model } };
}

function copiesFolder({ stateFolder }: Ledger): string {
  return path.join(stateFolder, "updates");
}

async function dropOldCopies(ledger: Ledger): Promise<void> {
  const folder = copiesFolder(ledger);
  const kept = candidates(ledger).map(({ version }) => String(version));
  for (const name of existsSync(folder) ? await readdir(folder) : [])
    if (!kept.includes(name)) await rm(path.join(folder, name), { recursive: true });
}

/** The updates that may run, newest first. */
function candidates(ledger: Ledger): HeldUpdate[] {
  return heldUpdates(ledger).filter(({ state }) => state === "ready" || state === "active");
}

/**
 * Tries the versions from the newest down until one loads. The newer ones that failed are given up only then:
 * if none loads, the fault lies with the box and not with the updates.
 */
async function loadBest(parts: VersionParts, present?: Loaded): Promise<Loaded> {
  const { ledger, settings, workers, log } = parts;
  const faults = new Map<number, string>();
  const settle = async (loaded: Loaded, update?: HeldUpdate): Promise<Loaded> => {
    ledger.transaction(() => {
      for (const [version, cause] of faults) giveUp(parts, version, cause);
      if (update?.state === "ready") activateUpdate(ledger, update.version);
    });
    if (update && loaded !== present)
      log.info(`Update ${update.version} runs, with the model ${loaded.detector.modelName}.`);
    await dropOldCopies(ledger).catch((error: unknown) =>
      log.warn(`${copiesFolder(ledger)} cannot be tidied: ${causeOf(error)}.`),
    );
    return loaded;
  };
  for (const update of candidates(ledger)) {
    if (update.version === present?.update?.version) return settle(present, update);
    const loaded = await loadUpdate(parts, update).catch((error: unknown) => {
      // On a full disk, an untried update waits, so that it cannot keep the service from starting.
      if (isDiskFull(error) && update.state === "ready" && !present) return;
      if (isDiskFull(error) || isDamage(error)) throw error;
      faults.set(update.version, reasonOf(error));
    });
    if (loaded) return settle(loaded, update);
  }
  return settle(present && !present.update ? present : await load(settings, workers, undefined));
}

async function loadUpdate({ ledger, settings, workers }: VersionParts, update: HeldUpdate): Promise<Loaded> {
  setAtWork(ledger, update.version, true);
  try {
    const loaded = await load(await settingsUnder(ledger, settings, update), workers, update);
    if (update.state === "ready") await putOnTrial(loaded.detector);
    return loaded;
  } finally {
    setAtWork(ledger, update.version, false);
  }
}

async function load(settings: AnalysedBy, workers: number, update: Update | undefined): Promise<Loaded> {
  const detector = await Detector.start(settings.detector, workers);
  return { update, detector, analysis: analysisOf(detector, settings) };
}

/** Loading tests only the base model. This runs a picture through the taught heads too. */
async function putOnTrial(detector: Detector): Promise<void> {
  const picture = { width: 64, height: 64, rgb: Buffer.alloc(64 * 64 * 3, "deckwatch") };
  try {
    await detector.detect(picture, "", NEVER);
    await detector.classifier?.scores(picture, [0, 0, 1, 1], NEVER);
  } catch (error) {
    await detector.release();
    throw error;
  }
}

/** Counts a failure against an update. True if it has now failed too often, and has been given up. */
function blame(parts: VersionParts, version: number, cause: string): boolean {
  if (countUpdateFailure(parts.ledger, version) < MOST_FAILURES) return false;
  giveUp(parts, version, `it failed ${MOST_FAILURES} times in a row; the last time, ${cause}`);
  return true;
}

function giveUp({ ledger, log }: VersionParts, version: number, cause: string): void {
  const update = candidates(ledger).find((one) => one.version === version);
  if (!update) return;
  const isUntried = update.state === "ready";
  setUpdateState(ledger, version, isUntried ? "refused" : "failed", { cause });
  log.warn(`Update ${version} was ${isUntried ? "refused" : "given up"}: ${cause}.`);
}

/** An error as the middle of a sentence. */
function reasonOf(error: unknown): string {
  return causeOf(error).replace(/^The /, "the ").replace(/\.$/, "");
}
