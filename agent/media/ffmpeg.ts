// Runs ffmpeg and ffprobe with a stall timeout, and tells a bad input from an interrupted run.

import type { PathLike } from "node:fs";
import { type FileHandle, open, stat } from "node:fs/promises";
import { createInterface } from "node:readline";
import type { Readable } from "node:stream";
import { findProgram, spawnChild } from "../platform/children.ts";
import { UsageError } from "../platform/errors.ts";
import type { FfmpegSettings } from "./settings.ts";

/** ffmpeg ran and refused its input. Trying again gives the same answer. */
export class MediaError extends Error {}

/** ffmpeg hung or was killed, which says nothing about its input. */
export class InterruptedError extends Error {}

/** What `work` gives, or undefined if ffmpeg refuses its input. */
export function unlessRefused<T>(work: Promise<T>): Promise<T | undefined> {
  return work.catch((error: unknown) => (error instanceof MediaError ? undefined : Promise.reject(error)));
}

/** The name by which a run's arguments refer to its `file`. No file name ever reaches a command line. */
export const GIVEN_FILE = "file:/dev/fd/3";

export interface Run {
  program: "ffmpeg" | "ffprobe";
  args: readonly string[];
  file?: PathLike;
  /** Text for the program's standard input. */
  input?: string;
  cwd?: string;
  signal: AbortSignal;
  /** Extra time without output to allow, on top of the stall timeout. */
  patienceMs?: number;
  /** Called with each line of the log. */
  onLog?(line: string): void;
}

const DISK_FULL = "No space left on device";
const UNFINISHED = /Error (writing trailer|closing file)/;
const NO_VSYNC = "Unrecognized option 'vsync'";
const ERROR_LINE = /\[(?:error|fatal|panic)\] (?:file:\/dev\/fd\/3: )?(.*)/;

/** The installed ffmpeg and ffprobe. Every run can be stopped, and ends if it stops making progress. */
export class Ffmpeg {
  private readonly programs: Record<Run["program"], string>;
  private knowsVsync = true;

  constructor(readonly settings: FfmpegSettings) {
    this.programs = { ffmpeg: locate(settings.path), ffprobe: locate(settings.probePath) };
  }

  /** A fingerprint of the installed ffmpeg and ffprobe, which differs between any two builds. */
  async describeBuild(): Promise<string> {
    const { signal } = new AbortController();
    const descriptions = (["ffmpeg", "ffprobe"] as const).map(async (program) => {
      // A program that cannot report its version gets an empty one, which differs from a working build's.
      const file = await stat(this.programs[program]).catch(() => undefined);
      const versions = await this.output({ program, args: ["-version"], signal }).catch(() => "");
      return `${file?.size} ${file?.mtimeMs} ${versions}`;
    });
    return (await Promise.all(descriptions)).join();
  }

  /** The run's standard output, as it comes. Leaving the loop early ends the run. */
  async *stream(run: Run): AsyncGenerator<Buffer> {
    const file = run.file === undefined ? undefined : await open(run.file, "r");
    try {
      yield* this.supervise(run, file);
    } catch (error) {
      if (!(error instanceof MediaError && error.message.includes(NO_VSYNC))) throw error;
      // -fps_mode came with ffmpeg 5.1, and -vsync went with 9. Asking for the version first would cost every
      // installation an extra start.
      this.knowsVsync = false;
      yield* this.supervise(run, file);
    } finally {
      await file?.close();
    }
  }

  /** The run's whole standard output. */
  async output(run: Run): Promise<Buffer> {
    const blocks: Buffer[] = [];
    for await (const block of this.stream(run)) blocks.push(block);
    return Buffer.concat(blocks);
  }

  private async *supervise(run: Run, file: FileHandle | undefined): AsyncGenerator<Buffer> {
    run.signal.throwIfAborted();
    const args = [
      ...["-hide_banner", "-loglevel", `repeat+level+${run.onLog ? "info" : "error"}`],
      ...run.args.map((arg) => (arg === "-vsync" && !this.knowsVsync ? "-fps_mode" : arg)),
    ];
    const child = spawnChild(this.programs[run.program], args, {
      cwd: run.cwd,
      env: { ...process.env, AV_LOG_FORCE_NOCOLOR: "1" },
      stdio: [run.input === undefined ? "ignore" : "pipe", "pipe", "pipe", file?.fd ?? "ignore"],
    });
    // If ffmpeg ends before reading its input, its exit code says why.
    child.stdin?.on("error", () => {}).end(run.input);
    const [stdout, stderr] = [child.stdout as Readable, child.stderr as Readable];
    const closed = new Promise<number | null>((resolve) => child.once("close", resolve));
    child.once("error", (error) => stdout.destroy(new InterruptedError(`${run.program}: ${error.message}`)));

    const errors: string[] = [];
    let isDiskFull = false;
    createInterface(stderr).on("line", (line) => {
      const error = ERROR_LINE.exec(line)?.[1];
      // The first errors name the cause, and the last says how it ended.
      if (error) errors[Math.min(errors.length, 2)] = error;
      isDiskFull ||= line.includes(DISK_FULL);
      run.onLog?.(line);
    });

    // A process stuck on a dead drive outlives SIGKILL, so nothing here waits for it to go.
    const halted = new AbortController();
    const halt = (reason: unknown): void => {
      child.kill("SIGKILL");
      halted.abort(reason);
    };
    const haltedNow = new Promise<null>((resolve) =>
      halted.signal.addEventListener("abort", () => resolve(null)),
    );
    halted.signal.addEventListener("abort", () => [stdout.destroy(), stderr.destroy(), child.unref()]);
    const onAbort = (): void => halt(run.signal.reason);
    run.signal.addEventListener("abort", onAbort);
    const { stallSeconds } = this.settings;
    const watch = (): NodeJS.Timeout =>
      setTimeout(
        () => halt(new InterruptedError(`${run.program} made no progress for ${stallSeconds} s`)),
        Math.min(2 ** 31 - 1, stallSeconds * 1000 + (run.patienceMs ?? 0)),
      );

    let stall = watch();
    try {
      for await (const block of stdout) {
        // Time that the caller spends on a block does not count towards the stall timeout.
        clearTimeout(stall);
        yield block;
        stall = watch();
      }
      const code = await Promise.race([closed, haltedNow]);
      // ffmpeg 5 ends with 0 even when it could not write the end of its file.
      if (isDiskFull) throw Object.assign(new Error(DISK_FULL), { code: "ENOSPC" });
      if (code !== 0 || errors.some((error) => UNFINISHED.test(error)))
        throw failure(run.program, code, errors);
    } catch (error) {
      throw halted.signal.aborted ? halted.signal.reason : error;
    } finally {
      clearTimeout(stall);
      run.signal.removeEventListener("abort", onAbort);
      halt(undefined);
    }
  }
}

function locate(name: string): string {
  const program = findProgram(name);
  if (program) return program;
  throw new UsageError(
    `${name} was not found. Install ffmpeg (apt install ffmpeg), or set ffmpeg.path and ffmpeg.probePath.`,
  );
}

function failure(program: string, code: number | null, errors: readonly string[]): Error {
  // 255 is ffmpeg's exit on a signal that it caught.
  if (code === null || code === 255) return new InterruptedError(`${program} was killed`);
  return new MediaError([...new Set(errors)].join("; ") || `${program} ended with code ${code}`);
}
