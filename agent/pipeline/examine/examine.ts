import { clockOf } from "../../ledger/clock.ts";
import { markDescriptionsStale } from "../../ledger/events/drafts.ts";
import { rememberAnalysis } from "../../ledger/recordings/analyses.ts";
import { updateRecording } from "../../ledger/recordings/recordings.ts";
import {
  addSegment,
  forgetSegments,
  segmentsOf,
  unfinishedAnalyses,
} from "../../ledger/recordings/segments.ts";
import { InterruptedError } from "../../media/ffmpeg.ts";
import { type CausedSpan, lengthOf, type Span, totalLength } from "../../protocol/time.ts";
import { pathText, type Source } from "../../sources/source.ts";
import { withRetries } from "../errors.ts";
import type { Pipeline } from "../pipeline.ts";
import { confirmInPlace, readersDigest } from "../recordings/failures.ts";
import type { Identified } from "../recordings/identify.ts";
import { planSegments } from "./sampling.ts";
import { type Examined, examineSegment } from "./segment.ts";

interface ExamineOptions {
  signal: AbortSignal;
  /** Called with the offset into the recording that the work has reached. */
  onReach(offsetMs: number): void;
}

/** Examines a recording from its last checkpoint to its end. */
export async function examine(
  pipeline: Pipeline,
  source: Source,
  subject: Identified,
  { signal, onReach }: ExamineOptions,
): Promise<void> {
  const { ledger, analysis } = pipeline;
  const { recording, video } = subject;
  rememberAnalysis(ledger, analysis, clockOf(ledger).nowMs);
  for (const other of unfinishedAnalyses(ledger, recording.id, video.durationMs)) {
    if (other !== analysis.id && other !== recording.analysisId) forgetSegments(ledger, recording.id, other);
  }

  const reachedMs = segmentsOf(ledger, recording.id, analysis.id).at(-1)?.endMs ?? 0;
  for (const planned of planSegments(video).filter(({ endMs }) => endMs > reachedMs)) {
    const span = { ...planned, startMs: Math.max(planned.startMs, reachedMs) };
    const onFrame = (share: number): void => onReach(span.startMs + share * lengthOf(span));
    const outcome = await withRetries(() =>
      pipeline.guard(() => examineSegment(pipeline, subject, span, { signal, onFrame }), signal),
    ).catch((error: unknown) => givenUp(span, error));
    await confirmInPlace(source, recording);
    ledger.transaction(() => {
      addSegment(
        ledger,
        { recordingId: recording.id, analysisId: analysis.id },
        outcome.segment,
        outcome.tracks,
      );
      if ("retryable" in outcome) updateRecording(ledger, recording.id, { retryable: true });
    });
  }
  await conclude(pipeline, subject);
}

function givenUp(span: Span, error: unknown): Examined & { retryable: true } {
  if (!(error instanceof InterruptedError)) throw error;
  return {
    segment: { ...span, unread: [{ ...span, cause: error.message }], faults: [] },
    tracks: [],
    retryable: true,
  };
}

async function conclude(
  { ledger, ffmpeg, analysis, log }: Pipeline,
  { recording, video }: Identified,
): Promise<void> {
  const unread = segmentsOf(ledger, recording.id, analysis.id).flatMap((segment) => segment.unread);
  const examinedMs = video.durationMs - totalLength(unread);
  const status = unread.length === 0 ? "examined" : examinedMs > 0 ? "partial" : "unreadable";
  const problem = unread.length === 0 ? null : describeUnread(unread);
  const failedWith = problem && (await readersDigest(ffmpeg));
  const { camera, startMs } = recording.placement;
  ledger.transaction(() => {
    updateRecording(ledger, recording.id, {
      status,
      problem,
      failedWith,
      examinedMs,
      analysisId: analysis.id,
    });
    // The earlier analysis's events must be published again, with `replacedBy` set.
    if (recording.analysisId)
      markDescriptionsStale(ledger, { startMs, endMs: startMs + video.durationMs }, camera);
  });
  if (problem) log.warn(`${pathText(recording.path)}: ${problem}. What is unread is reported as a gap.`);
}

function describeUnread(unread: readonly CausedSpan[]): string {
  const seconds = (timeMs: number): string => `${(timeMs / 1000).toFixed(1)} s`;
  const causes = [...new Set(unread.map(({ cause }) => cause))].join("; ");
  const where = `between ${seconds(unread[0]?.startMs ?? 0)} and ${seconds(unread.at(-1)?.endMs ?? 0)}`;
  return `${causes} (${seconds(totalLength(unread))} unread, ${where})`;
}
