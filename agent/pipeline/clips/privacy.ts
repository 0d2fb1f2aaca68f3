import type { Ledger } from "../../ledger/ledger.ts";
import { pointsOf } from "../../ledger/recordings/segments.ts";
import type { Cover } from "../../media/clips/blur.ts";
import type { Clip } from "../../media/clips/cutter.ts";
import type { Decoder } from "../../media/decode/decoder.ts";
import type { Ffmpeg } from "../../media/ffmpeg.ts";
import { probeVideo } from "../../media/probe/probe.ts";
import { frameAt, type Video } from "../../media/probe/timeline.ts";
import { UsageError } from "../../platform/errors.ts";
import { type Span, widen } from "../../protocol/time.ts";
import { Detector } from "../../vision/detector.ts";
import { type DetectorSettings, detectorSettings } from "../../vision/settings.ts";
import { CARRY_MS, coverOf, type Glimpse } from "../../vision/tracking/cover.ts";
import { tracksAround } from "../timeline.ts";
import type { PrivacySettings } from "./privacy-settings.ts";

const LOOK_EVERY_MS = 500;

interface Parts {
  ledger: Ledger;
  ffmpeg: Ffmpeg;
  decoder: Decoder;
}

/**
 * Finds the people in a clip, with a detector of its own. The analysis cannot be relied on for that: it may
 * look only for fish, ignore part of the picture, or have passed quickly over the clip's padding.
 */
export class People {
  private constructor(
    private readonly parts: Parts,
    private readonly detector: Detector,
    readonly labels: readonly string[],
  ) {}

  /** Loads the model once, to check it. Of the analysis's settings it takes only the runtime and tiles. */
  static async start(parts: Parts, privacy: PrivacySettings, analysis: DetectorSettings): Promise<People> {
    const { model, labels, confidence } = privacy;
    const { provider, stallSeconds, python, tiles } = analysis;
    const cameras = Object.entries(analysis.cameras).map(([name, camera]) => [
      name,
      { tiles: camera.tiles ?? tiles },
    ]);
    const settings = {
      ...detectorSettings(".").parse({}),
      ...{ model, labels, confidence, weakConfidence: confidence, provider, stallSeconds, python, tiles },
      cameras: Object.fromEntries(cameras),
    };
    const detector = await Detector.start(settings, 1).catch((error: unknown) => {
      throw error instanceof UsageError
        ? new UsageError(`privacy: ${error.message.replace(/^detector\./, "")}`)
        : error;
    });
    await detector.release();
    return new People(parts, detector, labels);
  }

  /** The areas to blur in a clip: around `stillMs`, which is in UTC, or throughout if `isWhole`. */
  async coverFor(
    clip: Clip,
    { camera, stillMs, isWhole }: { camera: string; stillMs: number; isWhole: boolean },
    signal: AbortSignal,
  ): Promise<Cover> {
    const video = await probeVideo(this.parts.ffmpeg, clip.file, signal);
    const atMs = stillMs - clip.startMs;
    const span = isWhole ? { startMs: 0, endMs: Infinity } : widen({ startMs: atMs, endMs: atMs }, CARRY_MS);
    const frames = new Set([...spacedFrames(video, span), frameAt(video, atMs)]);
    return coverOf([...(await this.look(video, frames, camera, signal)), ...this.tracked(clip, camera)]);
  }

  /** Ends the worker process. The next clip starts it again. */
  release(): Promise<void> {
    return this.detector.release();
  }

  private async look(
    video: Video,
    frames: Set<number>,
    camera: string,
    signal: AbortSignal,
  ): Promise<Glimpse[]> {
    const glimpses: Glimpse[] = [];
    const offsetOf = (frame: number): number => video.frameOffsetsMs[frame] as number;
    const size = this.detector.frameSize(video, camera);
    for await (const frame of this.parts.decoder.checkedFrames(
      video,
      [...frames].sort((a, b) => a - b),
      size,
      signal,
    )) {
      if (!frame.isDamaged) frames.delete(frame.number);
      const found = await this.detector.detect(frame, camera, signal);
      glimpses.push(...found.map(({ box }) => ({ offsetMs: offsetOf(frame.number), box })));
    }
    // A frame that is damaged or could not be decoded may show anyone, so all of it is blurred.
    return glimpses.concat([...frames].map((frame) => ({ offsetMs: offsetOf(frame), box: [0, 0, 1, 1] })));
  }

  /** Where any analysis saw people, however low the score, since its model may know this deck better. */
  private tracked(clip: Clip, camera: string): Glimpse[] {
    const { ledger } = this.parts;
    const span = widen(clip, CARRY_MS);
    return tracksAround(ledger, camera, span)
      .filter(({ label }) => this.labels.includes(label))
      .flatMap(({ id, recording }) =>
        pointsOf(ledger, id).map(({ offsetMs, box }) => ({
          timeMs: recording.placement.startMs + offsetMs,
          box,
        })),
      )
      .filter(({ timeMs }) => span.startMs <= timeMs && timeMs <= span.endMs)
      .map(({ timeMs, box }) => ({ offsetMs: timeMs - clip.startMs, box }));
  }
}

function spacedFrames({ frameOffsetsMs }: Video, { startMs, endMs }: Span): number[] {
  const frames: number[] = [];
  let dueMs = startMs;
  for (const [frame, offsetMs] of frameOffsetsMs.entries()) {
    if (offsetMs < dueMs || offsetMs > endMs) continue;
    frames.push(frame);
    dueMs = offsetMs + LOOK_EVERY_MS;
  }
  return frames;
}
