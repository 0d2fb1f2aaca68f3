import { isUtf8 } from "node:buffer";
import { stat } from "node:fs/promises";
import type { Logger } from "pino";
import { type Ffmpeg, InterruptedError, MediaError } from "../../agent/media/ffmpeg.ts";
import { probeHeader } from "../../agent/media/probe/probe.ts";
import { causeOf } from "../../agent/platform/errors.ts";
import { pathText } from "../../agent/sources/source.ts";
import { isRecording } from "../../agent/sources/survey.ts";
import { walk } from "../../agent/sources/walk.ts";
import { HookError } from "./bridge.ts";
import type { Named } from "./file-names.ts";
import type { Poster } from "./poster.ts";
import { keyOfFile, recordOf, type Video } from "./records.ts";
import type { ImportStore } from "./store.ts";
import type { VideoRecord } from "./templates/hook-module.d.ts";

interface ImportParts {
  store: ImportStore;
  poster: Poster;
  ffmpeg: Ffmpeg;
  readName(file: string): Named | undefined;
  log: Logger;
  signal: AbortSignal;
}

export interface ImportReport {
  posted: number;
  postedBefore: number;
  duplicates: number;
  /** Files that the next run will post. */
  waiting: number;
  jobId: unknown;
  /** Files and folders that could not be named or read. */
  problems: { path: string; problem: string }[];
  /** How the hook ended the run early. */
  failure: string | null;
}

/** Posts every `.mp4` below a folder that has not been posted yet. */
export class FolderImport {
  private readonly report: ImportReport = {
    posted: 0,
    postedBefore: 0,
    duplicates: 0,
    waiting: 0,
    jobId: null,
    problems: [],
    failure: null,
  };

  constructor(private readonly parts: ImportParts) {}

  async run(folder: string): Promise<ImportReport> {
    const records = await this.schedule(await this.list(folder));
    try {
      await this.post(records);
    } catch (error) {
      if (!(error instanceof HookError)) throw error;
      this.report.failure ??= error.message;
    }
    return { ...this.report, waiting: records.length - this.report.posted };
  }

  /** Paths begin with the folder as it was typed, which is what users' patterns were written against. */
  private async list(folder: string): Promise<string[]> {
    const { files, links, problems } = await walk(folder, { signal: this.parts.signal });
    const below = (name: string): string => `${folder.replace(/\/$/, "")}/${name}`;
    for (const { path, problem } of problems) this.skip(below(path), problem);
    const names = links.filter((link) => link.endsWith(".mp4"));
    let otherVideos = 0;
    for (const file of files) {
      const name = pathText(file.path);
      if (!name.endsWith(".mp4")) otherVideos += Number(await isRecording(folder, file));
      else if (isUtf8(file.path)) names.push(name);
      else this.skip(below(name), "its name is not UTF-8");
    }
    if (otherVideos > 0)
      this.parts.log.warn(`Videos passed over, as their names do not end in .mp4: ${otherVideos}.`);
    return names.sort().map(below);
  }

  private async schedule(files: readonly string[]): Promise<VideoRecord[]> {
    const { store, log } = this.parts;
    const records: VideoRecord[] = [];
    const seen = new Set<string>();
    for (const file of files) {
      const video = await this.identify(file);
      if (!video) continue;
      const earlier = store.get(video.key);
      if (seen.has(video.key)) {
        this.report.duplicates++;
        log.info(`${file} (duplicate)`);
      } else if (earlier?.uploaded_on) {
        this.report.postedBefore++;
        log.info(`${file} (uploaded)`);
      } else {
        const record = recordOf({ ...video, durationMs: await this.durationMs(file) }, earlier, Date.now());
        store.put(record.key, record);
        records.push(record);
        log.info(`${file} (scheduled for upload)`);
      }
      seen.add(video.key);
    }
    return records;
  }

  private async identify(filename: string): Promise<Omit<Video, "durationMs"> | undefined> {
    const { readName, log, signal } = this.parts;
    try {
      const named = readName(filename);
      if (!named) throw new Error("--regex finds no camera in its path");
      const found = await stat(filename);
      if (!found.isFile() || found.size === 0) throw new Error("it is empty, or not a plain file");
      if (named.startMs === undefined)
        log.warn(`${filename}: it names no epoch, so the time it was last written is used.`);
      const startMs = named.startMs ?? Math.round(found.mtimeMs);
      return { ...named, startMs, filename, bytes: found.size, key: await keyOfFile(filename, signal) };
    } catch (error) {
      signal.throwIfAborted();
      this.skip(filename, causeOf(error));
      return undefined;
    }
  }

  private async durationMs(file: string): Promise<number> {
    try {
      return (await probeHeader(this.parts.ffmpeg, file, this.parts.signal)).durationMs;
    } catch (error) {
      if (!(error instanceof MediaError || error instanceof InterruptedError)) throw error;
      this.parts.log.warn(`${file}: its duration is given as 0, as ${error.message}.`);
      return 0;
    }
  }

  private async post(records: readonly VideoRecord[]): Promise<void> {
    const { poster, log, signal } = this.parts;
    if (records.length > 0) this.report.jobId = await poster.prepare(records, signal);
    for (const [index, record] of records.entries()) {
      log.info(`${index + 1}/${records.length} uploading ${record.filename}`);
      if (!(await poster.post(record, signal))) {
        this.report.failure = `the hook refused ${record.filename}`;
        break;
      }
      this.report.posted++;
    }
    await poster.registerJobs(signal);
  }

  private skip(path: string, problem: string): void {
    this.report.problems.push({ path, problem });
    this.parts.log.error(`${path} is skipped: ${problem}.`);
  }
}
