export interface Progress {
  files: number;
  filesDone: number;
  bytes: number;
  bytesDone: number;
  /** How much video has been looked through. */
  videoMs: number;
  elapsedMs: number;
  /** Null until there is some progress to estimate from. */
  remainingMs: number | null;
}

/** Measures progress through a list of recordings in bytes, since their lengths are not known beforehand. */
export class ProgressMeter {
  private readonly beganAt = performance.now();
  private readonly bytes: number;
  private readonly done = { files: 0, bytes: 0, videoMs: 0 };
  private readonly underWay = new Map<number, { bytes: number; videoMs: number; durationMs: number }>();

  constructor(private readonly bytesById: ReadonlyMap<number, number>) {
    this.bytes = [...bytesById.values()].reduce((sum, bytes) => sum + bytes, 0);
  }

  reach(id: number, offsetMs: number, durationMs: number): void {
    const bytes = ((this.bytesById.get(id) ?? 0) * offsetMs) / durationMs;
    this.underWay.set(id, { bytes, videoMs: offsetMs, durationMs });
  }

  finish(id: number): void {
    this.done.files += Number(this.bytesById.has(id));
    this.done.bytes += this.bytesById.get(id) ?? 0;
    this.done.videoMs += this.underWay.get(id)?.durationMs ?? 0;
    this.underWay.delete(id);
  }

  read(): Progress {
    const parts = [this.done, ...this.underWay.values()];
    const bytesDone = Math.round(parts.reduce((sum, { bytes }) => sum + bytes, 0));
    const elapsedMs = Math.round(performance.now() - this.beganAt);
    return {
      files: this.bytesById.size,
      filesDone: this.done.files,
      bytes: this.bytes,
      bytesDone,
      videoMs: Math.round(parts.reduce((sum, { videoMs }) => sum + videoMs, 0)),
      elapsedMs,
      remainingMs: bytesDone > 0 ? Math.round((elapsedMs * (this.bytes - bytesDone)) / bytesDone) : null,
    };
  }
}
