import path from "node:path";
import type { Command } from "commander";
import { Document, visit } from "yaml";
import type { CountingLine } from "../../events/settings.ts";
import { Decoder } from "../../media/decode/decoder.ts";
import { Ffmpeg } from "../../media/ffmpeg.ts";
import { isReadFailure } from "../../pipeline/errors.ts";
import { findRail } from "../../pipeline/pictures.ts";
import { causeOf, UsageError } from "../../platform/errors.ts";
import { type CommonOptions, withCommonOptions } from "../options.ts";
import { EXIT, oneLine, printJson } from "../output.ts";
import { plainLog, stopSignal } from "../wiring/process.ts";
import { loadSettings, namerOf, type Settings } from "../wiring/settings.ts";

interface Options extends CommonOptions {
  camera?: string;
  draw?: string;
}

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
  const ffmpeg = new Ffmpeg(settings.ffmpeg);
  const parts = { ffmpeg, decoder: new Decoder(ffmpeg, plainLog()), signal: stopSignal() };
  const { line, problem, drawing } = await findRail(file, options.draw, parts).catch((error: unknown) => {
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
