import path from "node:path";
import type { Command } from "commander";
import { Document, visit } from "yaml";
import { proposeRail } from "../../catches/rail.ts";
import type { CountingLine } from "../../events/settings.ts";
import { Decoder, frameOf, framePairsOf } from "../../media/decode/decoder.ts";
import { Ffmpeg } from "../../media/ffmpeg.ts";
import { fitInside } from "../../media/frame.ts";
import { probeVideo } from "../../media/probe/probe.ts";
import { isReadFailure } from "../../pipeline/failures.ts";
import { causeOf, UsageError } from "../../platform/errors.ts";
import { drawOverlay } from "../../vision/drawing/overlay.ts";
import { type CommonOptions, plainLog, stopSignal, withCommonOptions } from "../options.ts";
import { EXIT, oneLine, printJson } from "../output.ts";
import { loadSettings, namerOf, type Settings } from "../wiring/settings.ts";
import { writeDrawing } from "./detect.ts";

interface Options extends CommonOptions {
  camera?: string;
  draw?: string;
}

const PAIRS = 40;
const SMALL = { width: 160, height: 160 };

export function define(command: Command): void {
  withCommonOptions(command, "deckwatch propose-line cam1.mp4 --draw checked")
    .argument("<video>", "a few minutes from one camera, taken at sea")
    .option("--camera <name>", "the camera to name in the settings (default: from the file's name)")
    .option("--draw <dir>", "write a picture there with the line on it")
    .action(proposeLine);
}

async function proposeLine(file: string, options: Options): Promise<void> {
  const settings = loadSettings(options);
  const camera = options.camera ?? cameraOf(file, settings);
  const { line, problem, drawing } = await examine(file, settings, options.draw).catch((error: unknown) => {
    if (!isReadFailure(error)) throw error;
    return { line: null, problem: causeOf(error), drawing: undefined };
  });
  if (options.json) printJson({ file, camera, line, problem, drawing });
  else if (line) console.log(settingsText(camera, line));
  if (line) {
    const where = drawing ? `in ${drawing}` : "with --draw";
    console.error(oneLine(`This is where the water ends. Check ${where} that it is the rail.`));
  } else {
    console.error(oneLine(`${file} gives no line: ${problem}.`));
    process.exitCode = EXIT.partial;
  }
}

async function examine(file: string, settings: Settings, drawIn: string | undefined) {
  const [ffmpeg, signal] = [new Ffmpeg(settings.ffmpeg), stopSignal()];
  const [decoder, video] = [new Decoder(ffmpeg, plainLog()), await probeVideo(ffmpeg, file, signal)];
  const pairs = await framePairsOf(decoder, video, { count: PAIRS, size: fitInside(video, SMALL) }, signal);
  const { line, problem } = proposeRail(pairs);
  if (!line || drawIn === undefined) return { line, problem, drawing: undefined };
  const picture = await frameOf(decoder, video, video.keyframes[0]?.offsetMs ?? 0, signal);
  const drawing = path.resolve(drawIn, `${path.parse(file).name}.line.png`);
  await writeDrawing(drawing, drawOverlay(picture, { found: [], rules: [], tiles: [], countingLine: line }));
  return { line, problem, drawing };
}

function cameraOf(file: string, settings: Settings): string {
  // Only the camera is wanted, so any start will do.
  const header = { createdMs: Date.now(), durationMs: 0 };
  const named = namerOf(settings).name({ path: path.resolve(file), modifiedMs: Date.now(), header });
  if (named.state === "placed") return named.placement.camera;
  throw new UsageError(`${file} does not say which camera it is from. Give --camera.`);
}

function settingsText(camera: string, line: CountingLine): string {
  const settings = new Document({ counting: { lines: { [camera]: line } } });
  visit(settings, {
    Seq(_, point) {
      point.flow = true;
    },
  });
  return settings.toString({ flowCollectionPadding: false }).trimEnd();
}
