import os from "node:os";
import path from "node:path";
import type { Command } from "commander";
import { judgedOn, judgedVessels } from "../../../shore/record/judged.ts";
import { runningModelOf } from "../../../shore/updates/assigning.ts";
import { Decoder } from "../../media/decode/decoder.ts";
import { Ffmpeg } from "../../media/ffmpeg.ts";
import { causeOf, codeOf, UsageError } from "../../platform/errors.ts";
import { makeFolderDurably } from "../../platform/files.ts";
import type { Judged } from "../../protocol/review/teaching.ts";
import { type Lesson, SpeciesNames } from "../../teaching/lesson.ts";
import { lessonsOf, readDataset } from "../../teaching/sources/dataset.ts";
import { lessonFromReview } from "../../teaching/sources/record.ts";
import { baseBeside, teach } from "../../teaching/teach.ts";
import { Detector } from "../../vision/detector.ts";
import { encodeHeads, writeTaughtModel } from "../../vision/taught/file.ts";
import { type CommonOptions, modelOption, withCommonOptions, withModel } from "../options.ts";
import { EXIT, oneLine, printJson } from "../output.ts";
import { requireKnownVessel, withStore } from "../shore/store.ts";
import { plainLog, stopSignal } from "../wiring/process.ts";
import { loadSettings, type Settings } from "../wiring/settings.ts";
import { printTeaching, TeachingProgress } from "./teach-summary.ts";

interface Options extends CommonOptions {
  out: string;
  data?: string;
  vessel?: string;
  name?: string;
  notFish?: string[];
  model?: string;
  cache?: string;
}

const MOST_WORKERS = 8;

export function define(command: Command): void {
  withCommonOptions(command, "deckwatch teach --data shore-data --vessel example-1 --out taught")
    .argument("[dataset...]", "YOLO or Supervisely data sets")
    .requiredOption("--out <dir>", "where to write model.yaml and its weights")
    .option("--data <dir>", "learn from the judgements in this receiver's data folder")
    .option("--vessel <name>", "with --data, from this vessel's alone")
    .option("--name <name>", "what the model is called (default: its folder's name)")
    .option(
      "--not-fish <class>",
      "a class that is gear, and no species; may be repeated",
      (name, earlier: string[] = []) => [...earlier, name],
    )
    .addOption(modelOption("the model in use, to compare with"))
    .option(
      "--cache <dir>",
      "where features are kept for the next time (default: ~/.cache/deckwatch/features)",
    )
    .action(run);
}

async function run(places: string[], options: Options): Promise<void> {
  const { data, vessel, notFish = [] } = options;
  if (places.length === 0 && data === undefined)
    throw new UsageError("Give a data set to learn from, or a receiver's data folder with --data.");
  if (vessel !== undefined && data === undefined)
    throw new UsageError("--vessel chooses among a receiver's vessels. Give --data too.");
  const settings = loadSettings(options);
  const ffmpeg = new Ffmpeg(settings.ffmpeg);
  const parts = { ffmpeg, decoder: new Decoder(ffmpeg, plainLog()), names: new SpeciesNames() };
  const lessons = lessonsOf(places.map(readDataset), notFish, parts);
  const detector = withModel(settings.detector, options.model);
  if (data === undefined) return learn(lessons, { ...settings, detector }, options);
  return withStore({ data }, { create: false }, async (store) => {
    if (vessel !== undefined) await requireKnownVessel(store.database, vessel);
    const vessels = vessel === undefined ? await judgedVessels(store) : [vessel];
    const judged: Judged[][] = [];
    for (const one of vessels) judged.push(await judgedOn(store, one));
    const review = await lessonFromReview(judged.flat(), parts);

    const [only, another] = vessels;
    const running = only && !another && !options.model && (await runningModelOf(store.database, only));
    const model = running
      ? await writeTaughtModel(path.join(cacheFolderOf(options), "running", only), running)
      : detector.model;
    await learn([review, ...lessons], { ...settings, detector: { ...detector, model } }, options);
  });
}

function cacheFolderOf({ cache }: Options): string {
  return (
    cache ?? path.join(process.env.XDG_CACHE_HOME || path.join(os.homedir(), ".cache"), "deckwatch/features")
  );
}

async function learn(lessons: readonly Lesson[], settings: Settings, options: Options): Promise<void> {
  const out = path.resolve(options.out);
  const unwritable = (error: unknown): never => {
    throw codeOf(error)
      ? new UsageError(`${out} cannot be written: ${causeOf(error)}. Give --out another folder.`)
      : error;
  };
  // Whatever can be wrong with the folder or a model shows before the long work.
  await makeFolderDurably(out).catch(unwritable);
  const workers = settings.workers ?? Math.min(MOST_WORKERS, os.availableParallelism());
  const inUse = await Detector.start(settings.detector, workers);
  const base = await baseBeside(inUse, settings.detector, workers);
  const progress = new TeachingProgress();
  try {
    const { heads, report } = await teach(lessons, {
      ...{ base, inUse, workers, signal: stopSignal(), catchConfidence: settings.counting.confidence },
      cacheFolder: cacheFolderOf(options),
      onProgress: (...step) => progress.show(...step),
    }).finally(() => progress.clear());
    const name = options.name || path.basename(out) || "taught";
    const weights = heads && encodeHeads(heads);
    const model = weights
      ? {
          name,
          path: await writeTaughtModel(out, { name, weights }).catch(unwritable),
          bytes: weights.length,
        }
      : null;
    for (const { picture, cause } of report.unread)
      console.error(oneLine(`${picture} was not used: ${cause}.`));
    if (options.json) printJson({ model, ...report });
    else printTeaching(report, model);
    if (!model || report.unread.length > 0) process.exitCode = EXIT.partial;
  } finally {
    await Promise.all([base.release(), inUse.release()]);
  }
}
