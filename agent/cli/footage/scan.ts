import path from "node:path";
import type { Command } from "commander";
import { redraftUncut } from "../../ledger/events/drafts.ts";
import { Ledger } from "../../ledger/ledger.ts";
import { Ffmpeg } from "../../media/ffmpeg.ts";
import { requestReanalysis } from "../../pipeline/analysis.ts";
import { SourceGoneError } from "../../pipeline/failures.ts";
import type { Pipeline } from "../../pipeline/pipeline.ts";
import { recordSurvey, survey } from "../../pipeline/recordings/discover.ts";
import { understand } from "../../pipeline/recordings/dry-run.ts";
import { placeRecordings } from "../../pipeline/recordings/place.ts";
import { retryFailures } from "../../pipeline/recordings/retry.ts";
import { unmatchedCameras } from "../../pipeline/unmatched-settings.ts";
import { NO_CONTENTS, preview } from "../../pipeline/voyage/preview.ts";
import { workThrough } from "../../pipeline/work.ts";
import { UsageError } from "../../platform/errors.ts";
import { isWithin, resolveLinks } from "../../platform/files.ts";
import { DATE_ORDERS } from "../../sources/naming/plain-time.ts";
import { PRESET_NAMES } from "../../sources/naming/presets.ts";
import { namingSettings } from "../../sources/settings.ts";
import { joinPath, openFolder, pathText, type Source } from "../../sources/source.ts";
import type { SourceFile } from "../../sources/walk.ts";
import { problemOf } from "../../voyage/logs/faults.ts";
import { isIgnored } from "../../voyage/settings.ts";
import { describePlacement } from "../listing/recordings.ts";
import {
  type CommonOptions,
  modelOption,
  plainLog,
  stopSignal,
  withCommonOptions,
  withModel,
} from "../options.ts";
import { EXIT, oneLine, printJsonArray, printTable } from "../output.ts";
import { describeProgress, ProgressBar } from "../progress-bar.ts";
import { openPipeline } from "../wiring/pipeline.ts";
import { loadSettings, namerOf, type Settings } from "../wiring/settings.ts";
import { printSummary, type ScanSummary, summarise } from "./scan-summary.ts";
import { type NamedContents, printLogs } from "./voyage.ts";

interface ScanOptions extends CommonOptions {
  preset?: string;
  regex?: string;
  timezone?: string;
  dateOrder?: string;
  model?: string;
  dryRun?: boolean;
  reanalyse?: boolean;
}

export function define(command: Command): void {
  withCommonOptions(command, "deckwatch scan /media/trip --timezone Pacific/Auckland")
    .argument("<dir>", "a folder of video; it is only read")
    .option("--preset <name>", `how files are named: auto, ${PRESET_NAMES.join(", ")}`)
    .option("--regex <pattern>", "a pattern with groups camera, and epoch or year, month, day, hour...")
    .option("--timezone <zone>", "the zone of names in local time")
    .option("--date-order <order>", `for names such as 01-02-2025: ${DATE_ORDERS.join(", ")}`)
    .addOption(modelOption())
    .option("--reanalyse", "also examine what an earlier model or earlier settings examined")
    .option("--dry-run", "show what each name gives, and change nothing")
    .action(scan);
}

async function scan(folder: string, options: ScanOptions): Promise<void> {
  const settings = withFlags(loadSettings(options), options);
  const source = await openFolder(folder);
  const signal = stopSignal();
  if (options.dryRun) return dryRun(settings, source, options, signal);
  await refuseWritingInto(source, settings);

  const bar = new ProgressBar();
  const ledger = Ledger.openForWriting(settings.state);
  let pipeline: Pipeline | undefined;
  try {
    const log = plainLog((line) => bar.printAbove(line));
    const opened = await openPipeline(settings, ledger, log, { isModelGiven: options.model !== undefined });
    pipeline = opened.pipeline;
    const summary = await opened.versions.withFallback(() =>
      scanSource(opened.pipeline, source, { ...options, bar, signal }),
    );
    bar.clear();
    printSummary(summary, options);
    for (const { text } of summary.warnings) pipeline.log.warn(text);
    process.exitCode = summary.complete ? EXIT.done : EXIT.partial;
  } catch (error) {
    bar.clear();
    if (!(error instanceof SourceGoneError)) throw error;
    console.error(`deckwatch: ${oneLine(error.message)}`);
    process.exitCode = EXIT.partial;
  } finally {
    await pipeline?.detector.release();
    ledger.close();
  }
}

async function refuseWritingInto(source: Source, { state, uplink }: Settings): Promise<void> {
  for (const [setting, folder] of Object.entries({ "--state": state, "uplink.folder": uplink.folder })) {
    if (folder && isWithin(source.root, await resolveLinks(folder))) {
      throw new UsageError(
        `${folder} lies inside ${source.root}, which is never written to. Choose another ${setting}.`,
      );
    }
  }
}

async function scanSource(
  pipeline: Pipeline,
  source: Source,
  { reanalyse, bar, signal }: { reanalyse?: boolean; bar: ProgressBar; signal: AbortSignal },
): Promise<ScanSummary> {
  const { ledger, log } = pipeline;
  const found = await survey(source, { signal });
  for (const link of found.links) log.warn(`${link}: it is a link, and links are not followed.`);
  for (const { path, problem } of found.problems) log.warn(`${path}: ${problem}.`);

  const { sourceId, lost } = recordSurvey(pipeline, source, found);
  await retryFailures(pipeline, sourceId);
  redraftUncut(ledger);
  if (reanalyse) requestReanalysis(ledger, sourceId, pipeline.analysis.id);
  const intake = await pipeline.voyage.takeIn(source, sourceId, found.others, { signal });
  for (const { path, problem } of intake.problems) log.warn(`${path} was not loaded: ${problem}.`);
  if (!(await source.isAttached())) throw new SourceGoneError(source);
  await placeRecordings(pipeline, source, sourceId, { signal });
  pipeline.warnOfSettings();
  const progress = await workThrough(pipeline, source, sourceId, {
    signal,
    isExpected: (id) => id === sourceId,
    isSafeToRead: () => true,
    onProgress: (now) => bar.show(describeProgress(now)),
  });
  return summarise(pipeline, sourceId, { ...found, lost }, progress, intake);
}

/** A flag beats the file. A preset on the command line also beats the file's regex. */
function withFlags(settings: Settings, { preset, regex, timezone, dateOrder, model }: ScanOptions): Settings {
  const naming = namingSettings.safeParse({
    ...settings.naming,
    preset: preset ?? settings.naming.preset,
    regex: regex ?? (preset ? undefined : settings.naming.regex),
    timezone: timezone ?? settings.naming.timezone,
    dateOrder: dateOrder ?? settings.naming.dateOrder,
  });
  const [issue] = naming.error?.issues ?? [];
  if (!naming.success)
    throw new UsageError(`--${issue?.path.join().replace("dateOrder", "date-order")}: ${issue?.message}`);
  return { ...settings, naming: naming.data, detector: withModel(settings.detector, model) };
}

/** Shows what a scan would understand from each file. It touches no state. */
export async function dryRun(
  settings: Settings,
  source: Source,
  options: { json?: boolean },
  signal: AbortSignal,
): Promise<void> {
  const parts = { ffmpeg: new Ffmpeg(settings.ffmpeg), namer: namerOf(settings) };
  const found = await survey(source, { signal });
  for (const place of found.problems) console.error(oneLine(`${place.path}: ${place.problem}.`));
  const files = await understand(parts, source, found.recordings, signal);
  const listed = files.map(({ placement, problem, ...file }) => ({
    path: path.join(source.root, file.path),
    status: placement ? "pending" : "unnamed",
    ...describePlacement(placement),
    note: placement?.doubt ?? null,
    problem,
  }));
  const cameras = listed.flatMap(({ camera }) => camera ?? []);
  for (const text of unmatchedCameras(settings, cameras)) console.error(oneLine(text));
  const logs = await previewLogs(settings, source, found.others, signal);
  for (const { path, problem } of logs.filter((log) => log.problem))
    console.error(oneLine(`${path} would not be loaded: ${problem}.`));
  if (options.json) await printJsonArray(listed);
  else {
    const rows = listed.map(({ camera, start, timeSource, preset, problem, note }, index) => [
      files[index]?.path ?? "",
      camera ?? "-",
      start ?? "-",
      [timeSource, preset].filter(Boolean).join(", "),
      problem ?? note ?? "",
    ]);
    printTable([["FILE", "CAMERA", "START", "TIME FROM", "NOTE"], ...rows]);
    if (logs.length > 0) {
      console.log();
      await printLogs(logs, options);
    }
  }
  const isWhole =
    found.problems.length === 0 &&
    logs.every(({ problem }) => !problem) &&
    files.every(({ placement }) => placement);
  process.exitCode = isWhole ? EXIT.done : EXIT.partial;
}

async function previewLogs(
  { voyage }: Settings,
  source: Source,
  files: readonly SourceFile[],
  signal: AbortSignal,
): Promise<NamedContents[]> {
  const logs: NamedContents[] = [];
  for (const file of files.filter((one) => !isIgnored(pathText(one.path), voyage))) {
    signal.throwIfAborted();
    const name = pathText(file.path);
    const contents = await preview(joinPath(source.root, file.path), voyage, signal).catch((error) => {
      const problem = problemOf(error, name);
      return problem && { ...NO_CONTENTS, problem };
    });
    if (contents) logs.push({ ...contents, path: name });
  }
  return logs;
}
