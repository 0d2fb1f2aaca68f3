import type { Progress } from "../pipeline/progress.ts";
import { formatDuration } from "../platform/wording.ts";

const WIDTH = 24;
const REDRAW_MS = 200;
const CLEAR_LINE = "\r\x1b[K";

export function barOf(share: number): string {
  return "█".repeat(Math.round(share * WIDTH)).padEnd(WIDTH, "░");
}

export function describeProgress({
  bytes,
  bytesDone,
  files,
  filesDone,
  videoMs,
  elapsedMs,
  remainingMs,
}: Progress): string {
  const share = bytes > 0 ? bytesDone / bytes : 1;
  const speed =
    remainingMs === null
      ? ""
      : `  ${Math.round(videoMs / elapsedMs)}x real time  ${formatDuration(remainingMs)} left`;
  return `${barOf(share)} ${Math.floor(share * 100)}%  ${filesDone}/${files} files${speed}`;
}

/** A line of progress at the foot of a terminal. Anywhere else, it shows nothing. */
export class ProgressBar {
  private drawnAt = Number.NEGATIVE_INFINITY;

  show(line: string): void {
    if (!process.stderr.isTTY || performance.now() - this.drawnAt < REDRAW_MS) return;
    this.drawnAt = performance.now();
    process.stderr.write(CLEAR_LINE + line.slice(0, (process.stderr.columns || 80) - 1));
  }

  clear(): void {
    if (process.stderr.isTTY) process.stderr.write(CLEAR_LINE);
  }

  printAbove(line: string): void {
    this.clear();
    console.error(line);
  }
}
