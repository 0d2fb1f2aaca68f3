// Runs all of `doctor`'s checks. Those of the model, the ledger, the disk and updates are in this file.

import { setMaxListeners } from "node:events";
import { accessSync, constants } from "node:fs";
import { findDamage, setAsideFolders } from "../ledger/damage.ts";
import { prunableBytes } from "../ledger/events/files.ts";
import { hasLedger, Ledger, ledgerFile } from "../ledger/ledger.ts";
import { cameras } from "../ledger/recordings/timeline.ts";
import { activeUpdate } from "../ledger/updates.ts";
import { countsNothing, unmatchedSettings } from "../pipeline/unmatched-settings.ts";
import { withinMs } from "../platform/abandon.ts";
import { causeOf, DeniedError, UsageError } from "../platform/errors.ts";
import { formatBytes } from "../platform/wording.ts";
import { statusSchema } from "../protocol/status.ts";
import { askService } from "../service/commands/control.ts";
import { diskUse, shortfall } from "../service/disk.ts";
import { describeUpdates, isStuck, reportOf, unlessEmpty } from "../updates/report.ts";
import { settingsUnder } from "../updates/versions.ts";
import { profilesOf } from "../uplink/link/profiles.ts";
import { Detector } from "../vision/detector.ts";
import { gpuRemedy, machineGpu } from "../vision/inference/providers.ts";
import { detectorSettings } from "../vision/settings.ts";
import { type CheckResult, checksWith } from "./check.ts";
import { checkClock } from "./clock.ts";
import { checkDestinations, type Uplinks } from "./destinations.ts";
import { checkFfmpeg } from "./ffmpeg.ts";
import { checkSandbox } from "./sandbox.ts";
import type { BoxSettings } from "./settings.ts";
import { checkSources } from "./sources.ts";

const SERVICE_MS = 20_000;

const { attempt, fault } = checksWith({
  model: "Correct the detector settings, or remove detector.model to use the default one.",
  settings: "Correct counting.labels, or take it out to count every animal.",
  ledger:
    "If it is damaged, restart the service: it sets the ledger aside and begins anew. Otherwise check the state folder's owner, and the version.",
  "old ledger":
    "To rebuild, attach the drives again: events keep their ids, so shore gets none twice. Clips of drives that are gone lie in its spool folder. Then delete it.",
  disk: "Let the outbox drain (deckwatch status says why it does not), free some space, or change the disk settings.",
  updates:
    'Set updates.key to what "deckwatch shore update-key" prints, or mend the cause and assign the update again. Meanwhile analysis goes on.',
});

export interface Installation extends Uplinks {
  settings: BoxSettings;
  /** Where the settings came from, if from a file. */
  settingsFile: string | undefined;
}

/** Checks all that the service needs. It writes nothing to the ledger, so it works beside the service. */
export async function examineBox(box: Installation, signal: AbortSignal): Promise<CheckResult[]> {
  const { settings } = box;
  setMaxListeners(0, signal);
  refuseIfDenied(settings.state);
  const ledger = await attempt("ledger", () => checkLedger(settings));
  const results = await Promise.all([
    checkFfmpeg(settings, signal),
    checkModel(settings, ledger.ok, signal).catch((error: unknown) => fault("model", causeOf(error))),
    ledger,
    checkOldLedgers(settings),
    ledger.ok ? attempt("disk", () => checkDisk(box)) : [],
    ledger.ok ? checkUpdates(box) : [],
    checkClock(
      settings,
      signal,
      box.loadDestinations().then(({ destinations }) => destinations),
    ),
    checkSources(settings, signal),
    checkDestinations(settings.state, box, signal),
  ]);
  // The sandbox is checked last, since checking a destination may create its folder.
  const sandbox = await checkSandbox(settings, box.settingsFile, signal);
  signal.throwIfAborted();
  return [...results.flat(), ...sandbox];
}

/** Stops if this user may not read the state folder, since the checks would say nothing about the service. */
function refuseIfDenied(state: string): void {
  try {
    hasLedger(state);
  } catch (error) {
    if (error instanceof DeniedError) throw error;
  }
}

async function reading<T>({ state }: BoxSettings, look: (ledger: Ledger) => T | Promise<T>): Promise<T> {
  const ledger = Ledger.openForReading(state);
  try {
    return await look(ledger);
  } finally {
    ledger.close();
  }
}

async function checkModel(own: BoxSettings, canRead: boolean, signal: AbortSignal): Promise<CheckResult[]> {
  const settings = canRead
    ? await reading(own, (ledger) => settingsUnder(ledger, own, activeUpdate(ledger)))
    : own;
  const detector = await Detector.start(settings.detector, 1);
  await detector.release();
  if (settings.privacy.blur) await provePrivacyModel(settings);
  const known = {
    detector,
    cameras: canRead ? await reading(own, cameras) : [],
    profiles: profilesOf(own.uplink).map(({ name }) => name),
  };
  // A setting that matches nothing may be intended, so it is a fault only if nothing at all would be counted.
  const unmatched = unmatchedSettings(own, known).map((detail) =>
    countsNothing(own, known) && detail.startsWith("counting.labels")
      ? fault("settings", detail)
      : { check: "settings", ok: true, detail },
  );
  return [await checkProvider(own, detector, signal), ...unmatched];
}

async function checkProvider(
  own: BoxSettings,
  detector: Detector,
  signal: AbortSignal,
): Promise<CheckResult> {
  const { modelName, provider, providerProblem } = detector;
  const gpu = machineGpu();
  if (provider === "cpu" && providerProblem) {
    const remedy = `${gpuRemedy(own.detector, gpu)} To stay on the CPU, set detector.provider: cpu.`;
    return { ...fault("model", providerProblem), remedy };
  }
  const detail = `${modelName} runs on ${provider}`;
  if (provider !== "cpu" && (await providerOfService(own, signal)) === "cpu") {
    return {
      ...fault("model", `${detail} here, but the service runs it on the CPU`),
      remedy: "Restart the service. If it stays on the CPU, deckwatch status says why.",
    };
  }
  const choice =
    provider === "cpu" && gpu === "jetson" && "this Jetson's GPU is not used (detector.provider)";
  const note = providerProblem ?? choice;
  return { check: "model", ok: true, detail: note ? `${detail}; ${note}` : detail };
}

async function provePrivacyModel({ privacy, detector }: BoxSettings): Promise<void> {
  const [{ model, labels }, { provider, python }] = [privacy, detector];
  const settings = { ...detectorSettings(".").parse({}), model, labels, provider, python };
  const people = await Detector.start(settings, 1).catch((error: unknown) => {
    throw new UsageError(`privacy: ${causeOf(error)}`);
  });
  await people.release();
}

/**
 * The service has its own groups, environment and sandbox, so it may not get the GPU that this process does.
 */
async function providerOfService({ state }: BoxSettings, signal: AbortSignal): Promise<unknown> {
  const ask = (limited: AbortSignal) => askService(state, { id: "doctor", command: "status" }, limited);
  const answer = await withinMs(SERVICE_MS, signal, ask).catch(() => undefined);
  return statusSchema.safeParse(answer?.status).data?.provider;
}

function checkLedger({ state }: BoxSettings): string {
  const file = ledgerFile(state);
  const damage = findDamage(state);
  if (damage) throw new Error(`${file} is damaged: ${damage}`);
  Ledger.openForReading(state).close();
  if (!hasLedger(state)) return `there is none yet in ${state}`;
  try {
    accessSync(file, constants.W_OK);
  } catch (error) {
    throw new Error(`${file} cannot be written: ${causeOf(error)}`);
  }
  return `${file} is sound`;
}

function checkOldLedgers({ state }: BoxSettings): CheckResult[] {
  try {
    return setAsideFolders(state).map((folder) => fault("old ledger", `${folder} was set aside as damaged`));
  } catch (error) {
    return [fault("ledger", `${state} cannot be listed: ${causeOf(error)}`)];
  }
}

function checkDisk({ settings }: Installation): Promise<string> {
  return reading(settings, (ledger) => {
    const use = diskUse(ledger);
    const detail = `${formatBytes(use.freeBytes)} free, ${formatBytes(use.spoolBytes)} in the spool`;
    const short = shortfall(use, settings.disk);
    if (short && short.bytes > prunableBytes(ledger)) throw new Error(`${detail}: ${short.reason}`);
    return detail;
  });
}

async function checkUpdates({ settings }: Installation): Promise<CheckResult[]> {
  const report = await reading(settings, reportOf);
  if (!settings.updates.key && !unlessEmpty(report)) return [];
  const detail = describeUpdates(report).join("; ");
  return [isStuck(report) ? fault("updates", detail) : { check: "updates", ok: true, detail }];
}
