import { copyProblemOn, retryFailedCopies } from "../companions/copies.ts";
import { CompanionIntake } from "../companions/intake.ts";
import { type CompanionTotals, companionTotals } from "../companions/store.ts";
import { JUDGED_SPAN_MS, unseenCrewWarnings } from "../events/unseen-crew.ts";
import { retryIncompleteFiles } from "../ledger/events/drafts.ts";
import { countEventsByKind, countIncompleteEvents } from "../ledger/events/events.ts";
import { backlog } from "../ledger/outbox/outbox.ts";
import { examinedByOthers, recordingsOfSource } from "../ledger/recordings/recordings.ts";
import { latestMovement } from "../ledger/recordings/segments.ts";
import { groupBy } from "../platform/collections.ts";
import { countByFate, type FateCounts } from "../protocol/record.ts";
import type { CameraWarning } from "../protocol/status.ts";
import { doubtsOf, type RecordingStatus } from "../sources/recording.ts";
import { type Source, SourceGoneError } from "../sources/source.ts";
import { type Survey, survey } from "../sources/survey.ts";
import { requestReanalysis } from "./analysis.ts";
import type { Pipeline } from "./pipeline.ts";
import type { Progress } from "./progress.ts";
import { recordSurvey } from "./recordings/discover.ts";
import { retryFailures } from "./recordings/failures.ts";
import { placeRecordings } from "./recordings/place.ts";
import { reviewedCatches } from "./reports/reviewed.ts";
import type { Intake } from "./voyage/intake.ts";
import { workThrough } from "./work.ts";

/** The folder as it now stands. Events, catches, bytes to send and warnings cover the whole state folder. */
export interface ScanSummary {
  complete: boolean;
  recordings: Partial<Record<RecordingStatus, number>>;
  /** How many recordings this run found gone before they were examined. */
  lost: number;
  /** How many recordings have times that are assumed or in doubt. */
  inDoubt: number;
  /** All that is not video, companions and logs included. */
  otherFiles: number;
  companions: CompanionTotals & { unread: number };
  /** Logs of observations: how many this run read, and how many in all cannot be understood. */
  logs: { loaded: number; refused: number };
  examinedMs: number;
  /** What this run examined, and how long it took. */
  newlyExaminedMs: number;
  elapsedMs: number;
  /** How much of `elapsedMs` had passed when the video was done. Other companions are read afterwards. */
  videoDoneMs: number;
  analysis: string;
  examinedByEarlierAnalyses: number;
  events: Record<string, number>;
  /** Lines of the catch record, by fate. */
  catches: FateCounts;
  eventsLackingFootage: number;
  bytesIn: number;
  bytesToSend: number;
  warnings: CameraWarning[];
}

interface ScanOptions {
  /** Also examines the recordings that another analysis has already examined. */
  reanalyse?: boolean | undefined;
  onProgress(progress: Progress): void;
  signal: AbortSignal;
}

/** Takes a source through every step, to its last event. */
export async function scanSource(
  pipeline: Pipeline,
  source: Source,
  { reanalyse, onProgress, signal }: ScanOptions,
): Promise<ScanSummary> {
  const { ledger, log } = pipeline;
  const found = await survey(source, { signal });
  for (const link of found.links) log.warn(`${link}: it is a link, and links are not followed.`);
  for (const { path, problem } of found.problems) log.warn(`${path}: ${problem}.`);

  const { sourceId, lost } = recordSurvey(pipeline, source, found);
  await retryFailures(pipeline, sourceId);
  retryIncompleteFiles(ledger);
  retryFailedCopies(ledger);
  if (reanalyse) requestReanalysis(ledger, sourceId, pipeline.analysis.id);
  const intake = await pipeline.voyage.takeIn(source, sourceId, found.others, { signal });
  for (const { path, problem } of intake.problems) log.warn(`${path} was not loaded: ${problem}.`);
  if (!(await source.isAttached())) throw new SourceGoneError(source);
  await placeRecordings(pipeline, source, sourceId, { signal });
  pipeline.warnOfSettings();
  const options = {
    signal,
    isExpected: (id: number) => id === sourceId,
    isSafeToRead: () => true,
    onProgress,
  };
  const companions = new CompanionIntake(pipeline, source, sourceId, found);
  await companions.takeFew({ signal });
  const progress = await workThrough(pipeline, source, sourceId, options);
  const videoDoneMs = Math.round(performance.now());
  const { unread } = await companions.takeAll({ signal });
  await pipeline.publisher.publish(options);
  await pipeline.copier.copyFrom(sourceId, { signal, isSafeToRead: () => true });
  return summarise(
    pipeline,
    sourceId,
    { ...found, lost, unreadCompanions: unread },
    { ...progress, videoDoneMs },
    intake,
  );
}

function summarise(
  { ledger, analysis, companions: { enabled: isEnabled } }: Pipeline,
  sourceId: number,
  found: Survey & { lost: number; unreadCompanions: number },
  progress: Progress & { videoDoneMs: number },
  intake: Intake,
): ScanSummary {
  const recordings = recordingsOfSource(ledger, sourceId).filter(({ gone }) => !gone);
  const byStatus = groupBy(recordings, ({ status }) => status);
  const eventsLackingFootage = countIncompleteEvents(ledger);
  const companions = { ...companionTotals(ledger, sourceId), unread: found.unreadCompanions };
  // A damaged picture with no time is not part of the trip, so it does not make the scan incomplete.
  const uncopied = copyProblemOn(ledger, sourceId) ? 1 : 0;
  const lostCompanions = isEnabled ? companions.damagedWithTime + companions.unread + uncopied : 0;
  const sum = (numbers: readonly number[]): number => numbers.reduce((total, number) => total + number, 0);
  return {
    complete:
      found.problems.length + found.lost + intake.problems.length + eventsLackingFootage + lostCompanions ===
        0 && [...byStatus.keys()].every((status) => status === "examined" || status === "duplicate"),
    recordings: Object.fromEntries([...byStatus].map(([status, group]) => [status, group.length])),
    lost: found.lost,
    inDoubt: recordings.filter((one) => one.status !== "duplicate" && doubtsOf(one).length > 0).length,
    otherFiles: found.others.length + found.companions.length,
    companions,
    logs: { loaded: intake.loaded, refused: intake.problems.length },
    examinedMs: sum(recordings.map(({ examinedMs }) => examinedMs)),
    newlyExaminedMs: progress.videoMs,
    elapsedMs: Math.round(performance.now()),
    videoDoneMs: progress.videoDoneMs,
    analysis: analysis.id,
    examinedByEarlierAnalyses: examinedByOthers(ledger, sourceId, analysis.id).length,
    events: countEventsByKind(ledger),
    catches: countByFate(reviewedCatches(ledger)),
    eventsLackingFootage,
    bytesIn: sum(recordings.map(({ bytes, channel }) => (channel === 0 ? bytes : 0))),
    bytesToSend: sum(backlog(ledger).map(({ bytes }) => bytes)),
    warnings: unseenCrewWarnings(latestMovement(ledger, JUDGED_SPAN_MS)),
  };
}
