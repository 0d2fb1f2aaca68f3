import path from "node:path";
import type { Command } from "commander";
import { Ledger } from "../../ledger/ledger.ts";
import { Ffmpeg } from "../../media/ffmpeg.ts";
import type { Pipeline } from "../../pipeline/pipeline.ts";
import { understand } from "../../pipeline/recordings/dry-run.ts";
import { type ScanSummary, scanSource } from "../../pipeline/scan.ts";
import { unmatchedCameras } from "../../pipeline/unmatched-settings.ts";
import { previewLogs } from "../../pipeline/voyage/preview.ts";
import { UsageError } from "../../platform/errors.ts";
import { isWithin, resolveLinks } from "../../platform/files.ts";
import { countOf, formatBytes, formatDuration } from "../../platform/wording.ts";
import { DATE_ORDERS } from "../../sources/naming/plain-time.ts";
import { PRESET_NAMES } from "../../sources/naming/presets.ts";
import { namingSettings } from "../../sources/settings.ts";
import { openFolder, type Source, SourceGoneError } from "../../sources/source.ts";
import { survey } from "../../sources/survey.ts";
import { describePlacement } from "../listing/recordings.ts";
import { type CommonOptions, modelOption, withCommonOptions, withModel } from "../options.ts";
import { describeCatches, EXIT, oneLine, printJson, printJsonArray, printTable } from "../output.ts";
import { describeProgress, ProgressBar } from "../progress-bar.ts";
import { openPipeline } from "../wiring/pipeline.ts";
import { plainLog, stopSignal } from "../wiring/process.ts";
import { loadSettings, namerOf, type Settings } from "../wiring/settings.ts";
import { printLogs } from "./voyage.ts";

interface ScanOptions extends CommonOptions {
  preset?: string;
  regex?: string;
  timezone?: string;
  dateOrder?: string;
  model?: string;
  dryRun?: boolean;
  reanalyse?: boolean;
  companions: boolean;
}

export function define(command: Command): void {
  withCommonOptions(command, "deckwatch scan /media/trip --timezone Pacific/Auckland")
    .argument("<dir>", "a folder of video; it is only read")
    .option("--preset <name>", `how files are named: auto, ${PRESET_NAMES.join(", ")}`)
    .option("--regex <pattern>", "a pattern with groups camera, and epoch or year, month, day, hour...")
    .option("--timezone <zone>", "the zone of names in local time")
    .option("--date-order <order>", `for names such as 01-02-2025: ${DATE_ORDERS.join(", ")}`)
    .addOption(modelOption())
    .option("--no-companions", "pass over point clouds, volumes and photos")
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
      scanSource(opened.pipeline, source, {
        reanalyse: options.reanalyse,
        onProgress: (now) => bar.show(describeProgress(now)),
        signal,
      }),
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

/** A flag beats the file. A preset on the command line also beats the file's regex. */
function withFlags(
  settings: Settings,
  { preset, regex, timezone, dateOrder, model, companions }: ScanOptions,
): Settings {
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
  return {
    ...settings,
    naming: naming.data,
    companions: { ...settings.companions, enabled: companions && settings.companions.enabled },
    detector: withModel(settings.detector, model),
  };
}

/** Shows what a scan would understand from each file. It touches no state. */
async function dryRun(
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
  const logs = await previewLogs(settings.voyage, source, found.others, signal);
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

function printSummary(summary: ScanSummary, options: { json?: boolean }): void {
  if (options.json) {
    printJson(summary);
    return;
  }
  const { examinedMs, newlyExaminedMs, videoDoneMs, bytesIn, bytesToSend } = summary;
  const speed = `${formatDuration(newlyExaminedMs)} in ${formatDuration(videoDoneMs)}, ${Math.round(newlyExaminedMs / videoDoneMs)}x real time`;
  const statuses = Object.entries(summary.recordings).map(([status, count]) => `${count} ${status}`);
  if (summary.lost > 0) statuses.push(`${summary.lost} gone unexamined`);
  const events = Object.entries(summary.events).map(([kind, count]) => countOf(count, kind));
  const logs = Object.entries(summary.logs).flatMap(([what, count]) => (count > 0 ? `${count} ${what}` : []));
  const catches = describeCatches(summary.catches);
  const advice = [
    summary.examinedByEarlierAnalyses > 0 &&
      `Another model or other settings examined ${countOf(summary.examinedByEarlierAnalyses, "recording")}; --reanalyse takes them up again.`,
    summary.inDoubt > 0 &&
      `The times of ${countOf(summary.inDoubt, "recording")} are in doubt; "deckwatch recordings" says why.`,
    !summary.complete &&
      'Not everything was read and cut; "deckwatch recordings", "events" and "voyage logs" give the causes.',
  ];
  printTable([
    ["Recordings", statuses.join(", ") || "none found"],
    ["Examined", `${(examinedMs / 3_600_000).toFixed(2)} h (${newlyExaminedMs > 0 ? speed : "nothing new"})`],
    ...(logs.length > 0 ? [["Logs", logs.join(", ")]] : []),
    ...(summary.companions.files + summary.companions.unread > 0
      ? [["Companions", describeCompanions(summary)]]
      : []),
    ["Events", events.join(", ") || "none"],
    ...(catches ? [["Catches", catches]] : []),
    ["Video in", formatBytes(bytesIn)],
    ["To send", formatBytes(bytesToSend)],
  ]);
  for (const line of advice.filter(Boolean)) console.log(line);
}

function describeCompanions({ companions: { files, untimed, damaged, unread } }: ScanSummary): string {
  const faults = Object.entries({ "without a time": untimed, damaged, unread }).filter(
    ([, count]) => count > 0,
  );
  const counts = [countOf(files, "file"), ...faults.map(([fault, count]) => `${count} ${fault}`)].join(", ");
  return untimed + damaged > 0 ? `${counts}; "deckwatch companions --problems" says why` : counts;
}
