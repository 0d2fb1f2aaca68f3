import { JUDGED_SPAN_MS, unseenCrewWarnings } from "../../events/unseen-crew.ts";
import { countEventsByKind, countUncutEvents } from "../../ledger/events/events.ts";
import { backlog } from "../../ledger/outbox/outbox.ts";
import {
  examinedByOthers,
  type RecordingStatus,
  recordingsOfSource,
} from "../../ledger/recordings/recordings.ts";
import { latestMovement } from "../../ledger/recordings/segments.ts";
import type { Pipeline } from "../../pipeline/pipeline.ts";
import type { Progress } from "../../pipeline/progress.ts";
import type { Survey } from "../../pipeline/recordings/discover.ts";
import { doubtsOf } from "../../pipeline/recordings/doubts.ts";
import { reviewedCatches } from "../../pipeline/reports/reviewed.ts";
import type { Intake } from "../../pipeline/voyage/intake.ts";
import { groupBy } from "../../platform/collections.ts";
import { countByFate, type FateCounts } from "../../protocol/record.ts";
import type { CameraWarning } from "../../protocol/status.ts";
import { countOf, describeCatches, formatBytes, formatDuration, printJson, printTable } from "../output.ts";

/** The folder as it now stands. Events, catches, bytes to send and warnings are those of the whole state folder. */
export interface ScanSummary {
  complete: boolean;
  recordings: Partial<Record<RecordingStatus, number>>;
  /** Those that this run found gone before they were examined. */
  lost: number;
  /** Those whose times rest on an assumption, or have something against them. */
  inDoubt: number;
  otherFiles: number;
  /** Of positions, readings and intervals: those read in this run, and all that cannot be understood. */
  logs: { loaded: number; refused: number };
  examinedMs: number;
  /** What this run examined, and how long it took. */
  newlyExaminedMs: number;
  elapsedMs: number;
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

export function summarise(
  { ledger, analysis }: Pipeline,
  sourceId: number,
  found: Survey & { lost: number },
  progress: Progress,
  intake: Intake,
): ScanSummary {
  const recordings = recordingsOfSource(ledger, sourceId).filter(({ gone }) => !gone);
  const byStatus = groupBy(recordings, ({ status }) => status);
  const eventsLackingFootage = countUncutEvents(ledger);
  const sum = (numbers: readonly number[]): number => numbers.reduce((total, number) => total + number, 0);
  return {
    complete:
      found.problems.length + found.lost + intake.problems.length + eventsLackingFootage === 0 &&
      [...byStatus.keys()].every((status) => status === "examined" || status === "duplicate"),
    recordings: Object.fromEntries([...byStatus].map(([status, group]) => [status, group.length])),
    lost: found.lost,
    inDoubt: recordings.filter((one) => one.status !== "duplicate" && doubtsOf(one).length > 0).length,
    otherFiles: found.others.length,
    logs: { loaded: intake.loaded, refused: intake.problems.length },
    examinedMs: sum(recordings.map(({ examinedMs }) => examinedMs)),
    newlyExaminedMs: progress.videoMs,
    elapsedMs: Math.round(performance.now()),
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

export function printSummary(summary: ScanSummary, options: { json?: boolean }): void {
  if (options.json) {
    printJson(summary);
    return;
  }
  const { examinedMs, newlyExaminedMs, elapsedMs, bytesIn, bytesToSend } = summary;
  const pace = `${formatDuration(newlyExaminedMs)} in ${formatDuration(elapsedMs)}, ${Math.round(newlyExaminedMs / elapsedMs)}x real time`;
  const statuses = Object.entries(summary.recordings).map(([status, count]) => `${count} ${status}`);
  if (summary.lost > 0) statuses.push(`${summary.lost} gone unexamined`);
  const events = Object.entries(summary.events).map(([kind, count]) => countOf(count, kind));
  const logs = Object.entries(summary.logs).flatMap(([what, count]) => (count > 0 ? `${count} ${what}` : []));
  const catches = describeCatches(summary.catches);
  const advice = [
    summary.examinedByEarlierAnalyses > 0 &&
      `Another model or other settings examined ${countOf(summary.examinedByEarlierAnalyses, "recording")}; --reanalyse takes them up again.`,
    summary.inDoubt > 0 &&
      `The times of ${countOf(summary.inDoubt, "recording")} are in doubt; "deckwatch recordings" says why.`,
    !summary.complete &&
      'Not everything was read and cut; "deckwatch recordings", "events" and "voyage logs" give the causes.',
  ];
  printTable([
    ["Recordings", statuses.join(", ") || "none found"],
    ["Examined", `${(examinedMs / 3_600_000).toFixed(2)} h (${newlyExaminedMs > 0 ? pace : "nothing new"})`],
    ...(logs.length > 0 ? [["Logs", logs.join(", ")]] : []),
    ["Events", events.join(", ") || "none"],
    ...(catches ? [["Catches", catches]] : []),
    ["Video in", formatBytes(bytesIn)],
    ["To send", formatBytes(bytesToSend)],
  ]);
  for (const line of advice.filter(Boolean)) console.log(line);
}
