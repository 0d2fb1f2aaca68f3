// Video work for the review page: single frames, following a drawn box, and clips from a box's recordings.

import { mkdir, mkdtemp, readFile, rm } from "node:fs/promises";
import path from "node:path";
import { setImmediate as breathe } from "node:timers/promises";
import { pino } from "pino";
import type { Ledger } from "../ledger/ledger.ts";
import { type Clip, Cutter, choosePieces } from "../media/clips/cutter.ts";
import type { Footage } from "../media/clips/encode.ts";
import { Decoder } from "../media/decode/decoder.ts";
import { type Ffmpeg, MediaError } from "../media/ffmpeg.ts";
import type { Frame } from "../media/frame.ts";
import { probeVideo } from "../media/probe/probe.ts";
import { frameAt } from "../media/probe/timeline.ts";
import { digestOf } from "../pipeline/analysis.ts";
import { reachableCopy } from "../pipeline/clips/cut.ts";
import { needsOf } from "../pipeline/clips/plan.ts";
import { Videos } from "../pipeline/recordings/videos.ts";
import type { Span } from "../protocol/time.ts";
import type { Box } from "../protocol/tracks.ts";
import { followBox, sizeToFollow } from "../vision/tracking/follow-box.ts";

const FOLLOWING = { eachWayMs: 15_000, stepMs: 100 };
const FRAME_WIDTH = 1280;
const KEPT_CUTS = 24;

/** One job at a time, so that a page full of pictures does not start an ffmpeg for each. */
export class Viewing {
  private readonly closing = new AbortController();
  /** Least recently used first. */
  private readonly cuts = new Map<string, Clip>();
  private turn: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly ffmpeg: () => Ffmpeg,
    private readonly folder: string,
  ) {}

  frameOffsets(file: string): Promise<number[]> {
    return this.inTurn(async (signal) => (await probeVideo(this.ffmpeg(), file, signal)).frameOffsetsMs);
  }

  /** As a JPEG. */
  frame(file: string, offsetMs: number): Promise<Buffer> {
    return this.inTurn(async (signal) => {
      const video = await probeVideo(this.ffmpeg(), file, signal);
      const scratch = await this.newFolder();
      try {
        const still = await new Cutter(this.ffmpeg(), scratch, signal).still({
          video,
          offsetMs,
          maxWidth: FRAME_WIDTH,
        });
        return await readFile(still.file);
      } finally {
        await rm(scratch, { recursive: true });
      }
    });
  }

  /** A box on one frame, followed each way until it is lost. In time order. */
  follow(file: string, offsetMs: number, box: Box): Promise<{ offsetMs: number; box: Box }[]> {
    return this.inTurn(async (signal) => {
      const video = await probeVideo(this.ffmpeg(), file, signal);
      const { eachWayMs, stepMs } = FOLLOWING;
      const [drawnOn, size] = [frameAt(video, offsetMs), sizeToFollow(video, box)];
      const ways = [-stepMs, stepMs].map((step) => {
        const numbers = Array.from({ length: eachWayMs / stepMs }, (_, index) =>
          frameAt(video, Math.max(0, offsetMs + (index + 1) * step)),
        );
        return [...new Set(numbers)].filter((number) => number !== drawnOn);
      });
      const frames = new Map<number, Frame>();
      const wanted = [drawnOn, ...ways.flat()].sort((a, b) => a - b);
      for await (const { number, rgb } of new Decoder(this.ffmpeg(), pino({ enabled: false })).frames(
        video,
        wanted,
        size,
        signal,
      ))
        frames.set(number, { ...size, rgb: Buffer.from(rgb) });
      const first = frames.get(drawnOn);
      if (!first) throw new MediaError("that frame cannot be decoded");

      const boxes = new Map([[drawnOn, box]]);
      for (const way of ways) {
        const numbers = way.filter((number) => frames.has(number));
        for (const next of followBox(
          first,
          box,
          numbers.map((number) => frames.get(number) as Frame),
        )) {
          const number = numbers.shift() as number;
          if (next) boxes.set(number, next);
          await breathe(undefined, { signal });
        }
      }
      return [...boxes]
        .sort(([a], [b]) => a - b)
        .map(([number, box]) => ({ offsetMs: video.frameOffsetsMs[number] as number, box }));
    });
  }

  /**
   * A span of a camera's recordings as one MP4. Undefined if they are not attached. `key` is a digest of its
   * footage.
   */
  cut(ledger: Ledger, camera: string, span: Span): Promise<(Clip & { key: string }) | undefined> {
    return this.inTurn(async (signal) => {
      const needs = needsOf(ledger, camera, span);
      const key = digestOf(
        needs.map(({ recording, spans }) => [recording.sha256, recording.placement.startMs, spans]),
      );
      let clip = this.cuts.get(key);
      if (!clip) {
        const footage: Footage[] = [];
        for (const { recording, spans } of needs) {
          const copy = await reachableCopy(ledger, recording, () => true);
          const video = copy && (await new Videos(this.ffmpeg()).open(copy, signal));
          if (video)
            footage.push(...spans.map((one) => ({ ...one, video, zeroMs: recording.placement.startMs })));
        }
        const pieces = choosePieces(footage, span);
        if (pieces.length === 0) return undefined;
        clip = await new Cutter(this.ffmpeg(), await this.newFolder(), signal).clip(pieces);
      }
      this.cuts.delete(key);
      this.cuts.set(key, clip);
      for (const [oldest, { file }] of [...this.cuts].slice(0, -KEPT_CUTS)) {
        this.cuts.delete(oldest);
        await rm(path.dirname(file), { recursive: true });
      }
      return { ...clip, key };
    });
  }

  /** Stops the work. The folder is its owner's to remove. */
  async close(): Promise<void> {
    this.closing.abort();
    await this.turn;
  }

  private async newFolder(): Promise<string> {
    await mkdir(this.folder, { recursive: true, mode: 0o700 });
    return mkdtemp(path.join(this.folder, "viewing-"));
  }

  private inTurn<T>(work: (signal: AbortSignal) => Promise<T>): Promise<T> {
    const done = this.turn.then(() => work(this.closing.signal));
    this.turn = done.catch(() => {});
    return done;
  }
}
