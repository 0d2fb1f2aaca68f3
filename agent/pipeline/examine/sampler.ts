import { colourIn } from "../../catches/appearance.ts";
import { followAnimals } from "../../catches/follow.ts";
import type { View } from "../../catches/geometry.ts";
import { type Search, searchesFor } from "../../catches/searches.ts";
import { halvingsBetween, nextWindows, type Steps, type WindowedSample } from "../../catches/windows.ts";
import type { Decoder } from "../../media/decode/decoder.ts";
import type { DecodedFrame } from "../../media/decode/pass.ts";
import { frameAt, indexAt, type Video } from "../../media/probe/timeline.ts";
import type { Box } from "../../protocol/tracks.ts";
import { ChangeGate } from "../../vision/change/change-gate.ts";
import { closeFrameSize, detectIn, detectParts, isSparing } from "../../vision/change/parts.ts";
import { type Detection, isSameThing, type Window } from "../../vision/detection.ts";
import type { Detector } from "../../vision/detector.ts";
import type { Track } from "../../vision/tracking/tracking.ts";
import type { Sampling } from "./sampling.ts";

interface Subject {
  decoder: Decoder;
  detector: Detector;
  video: Video;
  camera: string;
  view: View;
  sampling: Sampling;
  /** The labels that are followed closely: catches, and whatever else is counted over the line. */
  followed: readonly string[];
  /** Only catches are told apart by colour, since a person's colour changes with every pose. */
  isCatch(label: string): boolean;
}

/**
 * A ring buffer keeps the latest `frames` decoded frames, so that bisecting between samples need not decode
 * them again. Inference starts after each `batch` of new frames. The windows to look at are chosen from at
 * most `neighbours` samples on each side.
 */
const RING = { frames: 16, batch: 8, neighbours: 48 };

/** Gathers the detector's samples of one segment. */
export class Sampler {
  private readonly samples = new Map<number, WindowedSample>();
  private readonly tried = new Set<number>();
  private readonly gate: ChangeGate;
  private readonly steps: Steps;
  private readonly buffers: Buffer[] = [];
  private looks = 0;

  constructor(
    private readonly subject: Subject,
    private readonly options: { signal: AbortSignal; onFrame(): void },
  ) {
    const { detector, camera, view, sampling } = subject;
    const { signal } = options;
    const spares = sampling.maxSkips > 0 && isSparing(detector, camera);
    // Tiles and counting lines are for small objects, whose movement the change gate can miss in a small
    // model's input.
    const seesAll = detector.rulesFor(camera).tiles || (view.line && !spares);
    this.gate = new ChangeGate(seesAll ? 0 : sampling.maxSkips, {
      detect: (frame) => detector.detect(frame, camera, signal),
      detectParts: (frame, parts) => detectParts(detector, frame, parts, camera, signal),
    });
    this.steps = {
      watchMs: spares ? Infinity : sampling.intervalMs / 2,
      railMs: sampling.countingStepMs,
      elsewhereMs: sampling.edgeStepMs,
      looksCloser: detector.takesParts(camera),
    };
  }

  /** In time order. */
  samplesOf(isWanted: (label: string) => boolean): WindowedSample[] {
    return [...this.samples.values()]
      .sort((a, b) => a.frame - b.frame)
      .map((sample) => ({ ...sample, detections: sample.detections.filter(({ label }) => isWanted(label)) }));
  }

  detectionsIn(frame: number): readonly Detection[] {
    return this.samples.get(frame)?.detections ?? [];
  }

  /** Samples the whole of each frame, and calls `onSound` for each frame that decoded without damage. */
  async sampleChecked(frames: readonly number[], onSound: (frame: DecodedFrame) => void): Promise<void> {
    const { decoder, detector, video, camera } = this.subject;
    const { signal, onFrame } = this.options;
    const size = detector.frameSize(video, camera);
    for await (const frame of decoder.checkedFrames(video, this.takeUntried(frames), size, signal)) {
      this.keep(frame, await this.gate.detect(frame));
      if (!frame.isDamaged) onSound(frame);
      onFrame();
    }
  }

  /** Samples the whole of each frame, without checking for damage. */
  async sampleWhole(frames: readonly number[]): Promise<void> {
    const { decoder, detector, video, camera } = this.subject;
    const { signal, onFrame } = this.options;
    const size = detector.frameSize(video, camera);
    for await (const frame of decoder.frames(video, this.takeUntried(frames), size, signal)) {
      this.keep(frame, await this.gate.detect(frame));
      onFrame();
    }
  }

  /** Adds samples until every followed object moves in short steps, then searches for what tracks lack. */
  async follow(lostAfterMs: number): Promise<Track[]> {
    const { view, followed } = this.subject;
    if (followed.length === 0) return [];
    const tracks = (): Track[] => followAnimals(this.followed(), view.size, lostAfterMs);
    while (await this.lookCloser([]));
    while (await this.lookCloser(searchesFor(tracks(), view)));
    return tracks();
  }

  private followed(): WindowedSample[] {
    return this.samplesOf((label) => this.subject.followed.includes(label));
  }

  /**
   * One decoding pass over the frames that need sampling. Inference runs on the latest frames while the next
   * are decoded. False if no inference was run.
   */
  private async lookCloser(searches: readonly Search[]): Promise<boolean> {
    const { decoder, detector, video, camera } = this.subject;
    const { signal, onFrame } = this.options;
    const [frames, size] = [this.framesFor(searches), closeFrameSize(detector, video, camera)];
    const [ring, looksBefore] = [[] as DecodedFrame[], this.looks];
    let [work, arrived] = [Promise.resolve(), 0];
    const handOver = async (): Promise<void> => {
      await work;
      work = this.lookAmong([...ring], searches);
      // A failure is thrown by the next `await work`, and must not count as unhandled until then.
      work.catch(() => {});
    };
    for await (const frame of decoder.frames(video, frames, size, signal, { inOrder: true })) {
      const slot = arrived++ % (RING.frames + RING.batch);
      const rgb = this.buffers[slot] ?? Buffer.allocUnsafe(frame.rgb.length);
      this.buffers[slot] = rgb;
      frame.rgb.copy(rgb);
      if (ring.push({ ...frame, rgb }) > RING.frames) ring.shift();
      if (arrived % RING.batch === 0) await handOver();
      onFrame();
    }
    if (arrived > 0) await handOver();
    await work;
    return this.looks > looksBefore;
  }

  /** The frames to sample, and all that bisecting could then need between the whole samples around them. */
  private framesFor(searches: readonly Search[]): number[] {
    const { video, view } = this.subject;
    const samples = this.followed();
    const wanted = [...nextWindows(samples, view, this.steps, searches).keys()];
    const wholes = samples.filter(({ isWhole }) => isWhole).map(({ frame }) => frame);
    const around = wholes.slice(1).flatMap((after, index) => {
      const before = wholes[index] as number;
      const isWanted = wanted.some((frame) => before <= frame && frame <= after);
      return isWanted
        ? [before, ...halvingsBetween(before, after, video.frameOffsetsMs, this.steps), after]
        : [];
    });
    return [...new Set([...wanted, ...around])].sort((a, b) => a - b);
  }

  /** Runs inference on these frames until none of them has a window left to look at. */
  private async lookAmong(frames: readonly DecodedFrame[], searches: readonly Search[]): Promise<void> {
    const [samples, numbers] = [this.followed(), frames.map(({ number }) => number)];
    const indexOf = (frame: number): number => indexAt(samples, frame, (one) => one.frame);
    const first = Math.max(0, indexOf(Math.min(...numbers)) - RING.neighbours);
    const near = samples.slice(first, indexOf(Math.max(...numbers)) + RING.neighbours);
    const orders = nextWindows(near, this.subject.view, this.steps, searches);
    const due = frames.filter(({ number }) => orders.has(number));
    if (due.length === 0) return;
    await Promise.all(due.map((frame) => this.lookIn(frame, orders.get(frame.number) as Window[])));
    await this.lookAmong(frames, searches);
  }

  private async lookIn(frame: DecodedFrame, windows: readonly Window[]): Promise<void> {
    const { detector, camera, followed: labels } = this.subject;
    const { signal, onFrame } = this.options;
    if (detector.takesParts(camera))
      this.keep(frame, await detectIn(detector, frame, { windows, labels }, camera, signal), windows);
    else this.keep(frame, await detector.detect(frame, camera, signal));
    this.looks++;
    onFrame();
  }

  private takeUntried(frames: readonly number[]): number[] {
    const untried = [...new Set(frames)].filter((frame) => !this.tried.has(frame)).sort((a, b) => a - b);
    for (const frame of untried) this.tried.add(frame);
    // Some decoders paint the frames before the first keyframe on grey. That time is reported as unread.
    const { video } = this.subject;
    const first = frameAt(video, video.keyframes[0]?.offsetMs ?? 0);
    return untried.filter((frame) => frame >= first);
  }

  /**
   * Adds the detections from some windows of a frame, or from all of it. Of two boxes on one object, the one
   * with the higher score stays.
   */
  private keep(frame: DecodedFrame, found: readonly Detection[], windows?: readonly Window[]): void {
    const { video, isCatch } = this.subject;
    const earlier = this.samples.get(frame.number);
    const known = earlier?.detections ?? [];
    const better = found
      .map(rounded)
      .filter((one) => known.every((other) => !isSameThing(one, other) || other.score < one.score))
      .map((one) => (isCatch(one.label) ? { ...one, colour: colourIn(frame, one.box) } : one));
    this.samples.set(frame.number, {
      frame: frame.number,
      offsetMs: Math.round(video.frameOffsetsMs[frame.number] as number),
      detections: [...known.filter((one) => !better.some((other) => isSameThing(one, other))), ...better],
      isWhole: earlier?.isWhole ?? !windows,
      windows: [...(earlier?.windows ?? []), ...(windows ?? []).map(({ box }) => box)],
    });
  }
}

// Further digits are noise, and would only swell the ledger and the link.
function rounded(detection: Detection): Detection {
  const round = (value: number): number => Math.round(value * 10_000) / 10_000;
  return { ...detection, score: round(detection.score), box: detection.box.map(round) as Box };
}
