// The built-in model, for the review page to compare catches by.
import { type Ffmpeg, unlessRefused } from "../media/ffmpeg.ts";
import { readPicture } from "../media/pictures/picture.ts";
import type { Box } from "../protocol/tracks.ts";
import { Detector } from "../vision/detector.ts";
import { detectorSettings } from "../vision/settings.ts";
import { type Embedding, embedCrop } from "../vision/taught/embedding.ts";

/** Loading takes seconds, so the worker outlasts a reviewer's short pause. */
const IDLE_MS = 60_000;

/** Loads the model on first use, and ends its worker when idle. Expects one call at a time. */
export class Embedder {
  private readonly closing = new AbortController();
  private detector: Promise<Detector> | undefined;
  private idle: NodeJS.Timeout | undefined;

  constructor(private readonly ffmpeg: () => Ffmpeg) {}

  /** Undefined if the file cannot be decoded as a picture. */
  async embed(file: string, box: Box): Promise<Embedding | undefined> {
    const { signal } = this.closing;
    const frame = await unlessRefused(readPicture(this.ffmpeg(), file, signal));
    if (!frame) return undefined;
    signal.throwIfAborted();
    clearTimeout(this.idle);
    this.detector ??= this.start();
    try {
      return await embedCrop((await this.detector).model, frame, box, signal);
    } finally {
      this.idle = setTimeout(() => this.release(), IDLE_MS).unref();
    }
  }

  close(): Promise<void> {
    this.closing.abort();
    return this.release();
  }

  private start(): Promise<Detector> {
    const settings = detectorSettings(".").parse({ model: "deck", provider: "cpu" });
    return Detector.start(settings, 1).catch((error: unknown) => {
      this.detector = undefined;
      throw error;
    });
  }

  private async release(): Promise<void> {
    const detector = await this.detector?.catch(() => undefined);
    await detector?.release();
  }
}
