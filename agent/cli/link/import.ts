import { existsSync } from "node:fs";
import path from "node:path";
import { type Command, InvalidArgumentError } from "commander";
import { csvLine } from "../../../adapters/exports/writing.ts";
import { DEFAULT_REGEX, nameReader } from "../../../adapters/hooks/file-names.ts";
import { Hook } from "../../../adapters/hooks/hook.ts";
import { gatherHookData, parseHookData } from "../../../adapters/hooks/hook-data.ts";
import { FolderImport, type ImportReport } from "../../../adapters/hooks/import-folder.ts";
import { Poster } from "../../../adapters/hooks/poster.ts";
import { DEFAULT_PYTHON, TIMEOUT_SECONDS } from "../../../adapters/hooks/settings.ts";
import { readShelve } from "../../../adapters/hooks/shelve.ts";
import { ImportStore, isShelve } from "../../../adapters/hooks/store.ts";
import { Ffmpeg } from "../../media/ffmpeg.ts";
import { messageOf, UsageError } from "../../platform/errors.ts";
import { isWithin, resolveLinks } from "../../platform/files.ts";
import { countOf } from "../../platform/wording.ts";
import { openFolder } from "../../sources/source.ts";
import { type CommonOptions, withCommonOptions } from "../options.ts";
import { EXIT, oneLine, printJson } from "../output.ts";
import { plainLog, stopSignal } from "../wiring/process.ts";
import { loadSettings } from "../wiring/settings.ts";

interface ImportOptions extends CommonOptions {
  verbose?: boolean;
  quiet?: boolean;
  csv?: boolean;
  port?: string;
  host?: string;
  camera_name_suffix?: string;
  regex: string;
  storage?: string;
  hook_data_json?: string;
  hook_data_json_file?: string;
  python: string;
  timeout: number;
  fromShelve?: string;
}

const OLD_DEFAULT_STORAGE = ".processes.shelve";

export function define(command: Command): void {
  command
    .argument("<folder>", "the folder of .mp4 files")
    .argument("<hook_module>", "a Python or JavaScript hook module")
    .option("-v, --verbose", "log everything, with the hook's tracebacks")
    .option("-q, --quiet", "log errors only")
    .option("-c, --csv", "print the store as CSV, and post nothing")
    .option("-p, --port <port>", "the port to give the hook")
    .option("--host <host>", "the host to give the hook")
    .option("--camera_name_suffix <text>", "added to every camera's name")
    .option("-r, --regex <regex>", "reads the groups camera, epoch, lat and lng from a path", DEFAULT_REGEX)
    .option(
      "-s, --storage <file>",
      "the store of what was posted (default: import.sqlite in the state folder)",
    )
    .option("-d, --hook_data_json <json>", "data for the hook; wins over -f")
    .option("-f, --hook_data_json_file <file>", "a JSON file of data for the hook")
    .option("--python <program>", "the interpreter for a Python hook", DEFAULT_PYTHON)
    .option(
      "--timeout <seconds>",
      "the longest that one call of the hook may take",
      parseSeconds,
      TIMEOUT_SECONDS.usual,
    )
    .option("--from-shelve <file>", "take over what video-importer's shelve has recorded");
  withCommonOptions(
    command,
    "deckwatch import /media/trip hook.py --host 127.0.0.1 -p 8080 -f account.json",
  ).action(run);
}

function parseSeconds(text: string): number {
  if (Number(text) > 0 && Number(text) <= TIMEOUT_SECONDS.most) return Number(text);
  throw new InvalidArgumentError(`Give a number of seconds, up to ${TIMEOUT_SECONDS.most}.`);
}

async function run(folder: string, module: string, options: ImportOptions): Promise<void> {
  const settings = loadSettings(options);
  const storage = storageFrom(options, settings.state);
  if (options.csv) return printStore(storage, options);

  const readName = nameReaderFrom(options);
  const { hook_data_json: inline, hook_data_json_file: dataFile, python, host, port, fromShelve } = options;
  const data = gatherHookData(
    dataFile,
    inline === undefined ? {} : parseHookData(inline, "--hook_data_json"),
  );
  await requireOutside(folder, storage);
  const log = plainLog();
  log.level = options.verbose ? "debug" : options.quiet ? "error" : "info";
  const [ffmpeg, signal, timeoutSeconds] = [new Ffmpeg(settings.ffmpeg), stopSignal(), options.timeout];

  const store = ImportStore.open(storage);
  let hook: Hook | undefined;
  try {
    if (fromShelve) store.adopt(await readShelve(fromShelve, { python, timeoutSeconds, log }, signal));
    hook = await Hook.start({ module, python, host, port, data, timeoutSeconds }, log, signal);
    const poster = new Poster(hook, store, log);
    printReport(
      await new FolderImport({ store, poster, ffmpeg, readName, log, signal }).run(folder),
      options,
    );
  } finally {
    await hook?.close();
    store.close();
  }
}

function storageFrom({ storage, fromShelve }: ImportOptions, state: string): string {
  if (storage !== undefined) return path.resolve(storage);
  const file = path.join(state, "import.sqlite");
  if (fromShelve || existsSync(file) || !isShelve(OLD_DEFAULT_STORAGE)) return file;
  throw new UsageError(
    `video-importer has left ${OLD_DEFAULT_STORAGE} here. Give --from-shelve ${OLD_DEFAULT_STORAGE} to go on from it, or -s NEW_FILE to post everything again.`,
  );
}

function nameReaderFrom({ regex, camera_name_suffix }: ImportOptions) {
  try {
    return nameReader(regex, camera_name_suffix);
  } catch (error) {
    throw new UsageError(`--regex: ${messageOf(error)}.`);
  }
}

async function requireOutside(folder: string, storage: string): Promise<void> {
  if (!isWithin((await openFolder(folder)).root, await resolveLinks(storage))) return;
  throw new UsageError(
    `The store ${storage} lies in ${folder}, which is never written to. Give -s a file elsewhere.`,
  );
}

function printStore(storage: string, { json }: ImportOptions): void {
  const records = ImportStore.read(storage);
  const rows = records.map((record) => [
    record.filename,
    record.given_name,
    record.camera,
    record.timestamp,
    record.discovered_on,
    record.uploaded_on,
  ]);
  const header = ["FILENAME", "GIVEN_NAME", "CAMERA", "CREATED_ON", "DISCOVERED_ON", "UPLOADED_ON"];
  if (json) printJson(records);
  else process.stdout.write([header, ...rows].map(csvLine).join(""));
}

function printReport(report: ImportReport, { json, quiet }: ImportOptions): void {
  const { posted, postedBefore, duplicates, waiting, jobId, problems, failure } = report;
  if (failure) console.error(oneLine(`deckwatch: ${failure}. Run the command again to go on.`));
  if (failure || problems.length > 0) process.exitCode = EXIT.partial;
  if (json) printJson(report);
  else if (!quiet) {
    const rest = `${postedBefore} posted before, ${countOf(duplicates, "duplicate")}, ${problems.length} skipped, ${waiting} waiting`;
    console.log(`Posted ${countOf(posted, "file")}; ${rest}.`);
    if (jobId) console.log(oneLine(`Job ID: ${typeof jobId === "object" ? JSON.stringify(jobId) : jobId}`));
  }
}
