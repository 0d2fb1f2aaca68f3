// Checks whether a video's clock runs fast or slow. Sound is timed by counting audio samples, so its length
// is an independent check.
import { lengthOf, type Span } from "../../protocol/time.ts";
import { type Ffmpeg, GIVEN_FILE, unlessRefused } from "../ffmpeg.ts";
import { inputGuards, LONG_SEARCH } from "./ffprobe.ts";
import { CUT_OFF, type Timeline, type Video } from "./timeline.ts";
import { SHORTEST_FRAME_MS } from "./timestamps.ts";

type ClockCheck = Pick<Video, "clockRate" | "agreesWithSound"> & { doubt?: string | undefined };

type StatedRate = () => Promise<number | undefined>;

/** Recorders start and stop the two tracks a moment apart, and their clocks drift a little. */
const SOUND_SLACK = { ms: 2000, share: 0.01 };
/** The most that a slow clock lengthens a video, as when a header says 10 frames a second for a true 30. */
const SLOWEST_CLOCK = 3.1;
const RATE_SLACK = 0.005;
const USUAL_RATES = [1, 2, 3, 4, 5, 6, 6.25, 7.5, 8, 10, 12, 12.5, 15, 20, 24, 25, 30, 50, 60];
/** The highest usual frame rate, with room for the jitter of frames that are stamped as they arrive. */
const HIGHEST_USUAL_RATE = 70;
/** A camera that drops a frame now and then is this far from the rate that it is set to. */
const DROPPED_SHARE = 0.03;
/** The peak rate is measured over this many frames, which is more than a network delivers in one burst. */
const FRAMES_IN_A_RUSH = 100;

/** Whether cameras are commonly set to so many frames a second. */
export function isUsualRate(rate: number, slack = RATE_SLACK): boolean {
  return USUAL_RATES.some((usual) => Math.abs(rate / usual - 1) <= slack);
}

/** Whether a camera could be set to this frame rate: a usual one, or any whole number. */
export function isSettableRate(rate: number): boolean {
  return isUsualRate(rate) || Math.abs(rate / Math.round(rate) - 1) <= RATE_SLACK;
}

/** The frame rate, if it is the same in each quarter of the video's frames. */
export function steadyRateOf({ frameOffsetsMs }: Timeline): number | undefined {
  const step = (frameOffsetsMs.length - 1) >> 2;
  const rateOf = (from: number, to: number): number =>
    ((to - from) * step * 1000) /
    ((frameOffsetsMs[to * step] as number) - (frameOffsetsMs[from * step] as number));
  const rate = rateOf(0, 4);
  const isSteady = [0, 1, 2, 3].every(
    (from) => Math.abs(rateOf(from, from + 1) / rate - 1) <= 2 * RATE_SLACK,
  );
  return isSteady ? Number(rate.toFixed(3)) : undefined;
}

/**
 * Checks a video's clock against its sound and its encoder's frame rate. `statedRate` is called only if
 * something is odd.
 */
export async function checkClock(
  timeline: Timeline,
  sound: Span | undefined,
  statedRate: StatedRate,
): Promise<ClockCheck> {
  const check = {
    clockRate: 1,
    agreesWithSound: false,
    ...(sound && (await checkBySound(timeline, sound, statedRate))),
  };
  return check.agreesWithSound || check.doubt
    ? check
    : { ...check, doubt: await doubtRate(timeline, statedRate) };
}

/**
 * Compares the lengths of sound and video. Either may simply have stopped early, so the clock is corrected
 * only if the encoder's frame rate agrees with the sound.
 */
async function checkBySound(
  timeline: Timeline,
  sound: Span,
  statedRate: StatedRate,
): Promise<Partial<ClockCheck>> {
  const { originMs, durationMs, frameOffsetsMs, missing, isSeekable } = timeline;
  const soundMs = lengthOf(sound);
  if (soundMs <= 0 || missing.some(({ cause }) => cause === CUT_OFF)) return {};
  const slackMs = Math.max(SOUND_SLACK.ms, SOUND_SLACK.share * durationMs);
  if (Math.abs(soundMs - durationMs) <= slackMs) return { agreesWithSound: true };
  const longestWaitMs = frameOffsetsMs.reduce(
    (most, ms, index) => Math.max(most, ms - (frameOffsetsMs[index - 1] ?? ms)),
    0,
  );
  // The sound may begin late, or go on through a last pause. Where the video's timestamps needed mending, the
  // sound's are as wrong, and prove nothing.
  const overhangMs = sound.endMs - originMs - durationMs;
  if (!isSeekable || Math.abs(overhangMs) <= slackMs + longestWaitMs) return {};

  const stated = await statedRate();
  const isAsStated = (lengthMs: number): boolean =>
    !!stated &&
    Math.abs((frameOffsetsMs.length / stated) * 1000 - lengthMs) <=
      Math.max(SOUND_SLACK.ms / 4, RATE_SLACK * lengthMs);
  const lengths = `its video lasts ${(durationMs / 1000).toFixed(1)} s and its sound ${(soundMs / 1000).toFixed(1)} s`;
  if (isAsStated(soundMs) && missing.length === 0) {
    const doubt = `by their timestamps ${lengths}; it was timed by the sound, with which its frame rate agrees`;
    return { clockRate: durationMs / soundMs, doubt };
  }
  // A microphone that fails is far commoner than a slow clock.
  const lostSound = overhangMs < 0 && (isAsStated(durationMs) || soundMs < durationMs / SLOWEST_CLOCK);
  return lostSound ? {} : { doubt: `${lengths}, so its times may be wrong` };
}

/**
 * A camera may give fewer frames than its encoder states, and many state a wrong rate. So only a rate that no
 * camera is set to, and that is higher than the stated one, speaks against the timestamps.
 */
async function doubtRate(timeline: Timeline, statedRate: StatedRate): Promise<string | undefined> {
  const { frameOffsetsMs } = timeline;
  const highest = frameOffsetsMs.reduce(
    (most, ms, index) =>
      Math.max(
        most,
        (FRAMES_IN_A_RUSH * 1000) / (ms - (frameOffsetsMs[index - FRAMES_IN_A_RUSH] ?? -Infinity)),
      ),
    0,
  );
  const steady = steadyRateOf(timeline);
  const isOdd = steady !== undefined && !isSettableRate(steady) && !isUsualRate(steady, DROPPED_SHARE);
  const rate = isOdd ? steady : highest > HIGHEST_USUAL_RATE ? highest : undefined;
  const stated = rate && (await statedRate());
  if (!rate || !stated || rate <= stated * (isOdd ? 1 + DROPPED_SHARE : 2)) return undefined;
  const [stamped, encoded] = [rate, stated].map((one) => Number(one.toFixed(1)));
  return `its timestamps give ${isOdd ? "" : "up to "}${stamped} frames a second, but it was encoded at ${encoded}, so its times may be wrong`;
}

/**
 * The timeline of a video whose clock moves `clockRate` in each true millisecond. Expects nothing to be
 * missing.
 */
export function inTrueTime(timeline: Timeline, clockRate: number): Timeline {
  const scale = (ms: number): number => ms / clockRate;
  return {
    ...timeline,
    durationMs: Math.round(scale(timeline.durationMs)),
    frameOffsetsMs: timeline.frameOffsetsMs.map(scale),
    storedOffsetsMs: timeline.storedOffsetsMs.map(scale),
    keyframes: timeline.keyframes.map((key) => ({
      ...key,
      offsetMs: scale(key.offsetMs),
      decodeOffsetMs: scale(key.decodeOffsetMs),
    })),
  };
}

/**
 * The frames a second that an H.264 or H.265 encoder wrote into its stream. ffprobe's rates come from
 * timestamps.
 */
export async function rateInBitstream(
  ffmpeg: Ffmpeg,
  {
    file,
    format,
    stream,
    codec,
    opensLate,
  }: Pick<Video, "file" | "format" | "stream" | "codec" | "opensLate">,
  signal: AbortSignal,
): Promise<number | undefined> {
  if (codec !== "h264" && codec !== "hevc") return undefined;
  const found: Record<string, number> = {};
  const onLog = (line: string): void => {
    const [, name, value] = /(num_units_in_tick|time_scale) +[01]+ = (\d+)/.exec(line) ?? [];
    if (name) found[name] = Number(value);
  };
  const args = [
    ...["-nostdin", "-nostats", ...inputGuards(format), ...(opensLate ? LONG_SEARCH : []), "-i", GIVEN_FILE],
    ...["-map", `0:${stream}`, "-c", "copy", "-bsf:v", "trace_headers", "-frames:v", "1", "-f", "null", "-"],
  ];
  await unlessRefused(ffmpeg.output({ program: "ffmpeg", args, file, signal, onLog }));
  // H.264 counts in fields.
  const rate = (found.time_scale ?? NaN) / (found.num_units_in_tick ?? NaN) / (codec === "h264" ? 2 : 1);
  return rate > 0 && rate <= 1000 / SHORTEST_FRAME_MS ? rate : undefined;
}
