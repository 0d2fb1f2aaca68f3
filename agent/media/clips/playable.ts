import { mkdir, rm, stat } from "node:fs/promises";
import path from "node:path";
import type { Ffmpeg } from "../ffmpeg.ts";
import { inputGuards } from "../probe/ffprobe.ts";
import { encode } from "./encode.ts";

const MOST_WAITING = 8;
// Even, and at most 1920 wide. Stretching keeps boxes true, as they are fractions of the picture.
const FILTERS = ["scale='2*trunc(min(iw,1920)/2)':-2"];
const H264 = ["-preset", "veryfast", "-crf", "23", "-g", "30", "-pix_fmt", "yuv420p", "-vsync", "vfr"];

/**
 * A cache of H.264 copies of clips, for browsers. Copies are made one at a time, and the least recently used
 * are evicted.
 */
export class PlayableCopies {
  /** By hash, least recently used first. The size is known once the copy is made. */
  private readonly copies = new Map<string, { file: Promise<string>; bytes?: number }>();
  private readonly closing = new AbortController();
  private turn: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly ffmpeg: () => Ffmpeg,
    private readonly folder: string,
    private readonly budgetBytes = 2e9,
  ) {}

  async of(sha256: string, locate: () => Promise<string>): Promise<string> {
    const copy = this.copies.get(sha256) ?? { file: this.enqueue(sha256, locate) };
    this.copies.delete(sha256);
    this.copies.set(sha256, copy);
    return copy.file;
  }

  /** Stops any conversion. The caller removes the folder. */
  async close(): Promise<void> {
    this.closing.abort();
    await this.turn;
  }

  private enqueue(sha256: string, locate: () => Promise<string>): Promise<string> {
    if ([...this.copies.values()].filter(({ bytes }) => bytes === undefined).length >= MOST_WAITING)
      throw new Error("too many others are being converted. Try again in a minute");
    const file = this.turn.then(async () => this.convert(sha256, await locate()));
    this.turn = file.catch(() => this.copies.delete(sha256));
    return file;
  }

  private async convert(sha256: string, file: string): Promise<string> {
    await mkdir(this.folder, { recursive: true, mode: 0o700 });
    const output = path.join(this.folder, `${sha256}.mp4`);
    const outputOptions = [...H264, "-enc_time_base", "1:90000", "-fs", String(this.budgetBytes)];
    try {
      const input = { file, inputOptions: inputGuards("mov"), filters: FILTERS };
      await encode(
        this.ffmpeg(),
        [{ ...input, codec: "libx264", outputOptions, output }],
        this.closing.signal,
      );
      const { size } = await stat(output);
      if (size >= this.budgetBytes) throw new Error("it is too long. Download it instead");
      await this.makeRoom(size);
      this.copies.set(sha256, { file: Promise.resolve(output), bytes: size });
      return output;
    } catch (error) {
      await rm(output, { force: true });
      throw error;
    }
  }

  private async makeRoom(neededBytes: number): Promise<void> {
    const made = [...this.copies].filter(([, { bytes }]) => bytes !== undefined);
    let totalBytes = made.reduce((sum, [, { bytes = 0 }]) => sum + bytes, neededBytes);
    for (const [sha256, { file, bytes = 0 }] of made) {
      if (totalBytes <= this.budgetBytes) return;
      this.copies.delete(sha256);
      await rm(await file, { force: true });
      totalBytes -= bytes;
    }
  }
}
