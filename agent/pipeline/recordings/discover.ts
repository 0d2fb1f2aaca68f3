// Records which recordings a survey found new, moved, grown or gone.

import { SEAM_MS } from "../../events/coverage.ts";
import type { Ledger } from "../../ledger/ledger.ts";
import {
  addRecording,
  recordingsOfSource,
  removeRecording,
  updateRecording,
} from "../../ledger/recordings/recordings.ts";
import { addSegment, segmentsOf, unfinishedAnalyses } from "../../ledger/recordings/segments.ts";
import { rememberSource } from "../../ledger/recordings/sources.ts";
import { recordingsIn } from "../../ledger/recordings/timeline.ts";
import { totalLength, widen } from "../../protocol/time.ts";
import type { PlacedRecording, Placement, Recording } from "../../sources/recording.ts";
import { pathText, type Source } from "../../sources/source.ts";
import type { Survey } from "../../sources/survey.ts";
import type { SourceFile } from "../../sources/walk.ts";
import type { Pipeline } from "../pipeline.ts";
import { LOST, markPresent, STILL_WRITTEN } from "./failures.ts";
import { namedFile } from "./place.ts";

/**
 * Brings the ledger's list of a source's recordings in line with a survey. `lost` counts the recordings that
 * vanished before they were examined.
 */
export function recordSurvey(
  pipeline: Pipeline,
  source: Source,
  found: Survey,
): { sourceId: number; lost: number } {
  const { ledger } = pipeline;
  const keyOf = (file: SourceFile): string =>
    `${file.bytes} ${file.modifiedMs} ${file.path.toString("latin1")}`;
  return ledger.transaction(() => {
    const sourceId = rememberSource(ledger, source);
    const known = recordingsOfSource(ledger, sourceId);
    const knownKeys = new Set(known.map(keyOf));
    const foundKeys = new Set(found.recordings.map(keyOf));
    const foundPaths = new Set(found.recordings.map(({ path }) => path.toString("latin1")));
    const added = found.recordings.filter((file) => !knownKeys.has(keyOf(file)));
    const vanished = known
      .filter((one) => !one.gone && !foundKeys.has(keyOf(one)))
      // A file that is missing from an incomplete listing may well still be there.
      .filter(({ path }) => found.problems.length === 0 || foundPaths.has(path.toString("latin1")));

    const lost = recordVanished(pipeline, source, vanished, added);
    for (const file of added) addRecording(ledger, { ...file, sourceId });
    const firsts = known.filter(({ channel }) => channel === 0);
    for (const [key, { id, gone }] of new Map(firsts.map((one) => [keyOf(one), one])))
      if (gone && foundKeys.has(key)) markPresent(ledger, id);
    return { sourceId, lost };
  });
}

/**
 * Records that these files of a source are gone, or have become one of `added`, and returns how many were
 * lost unexamined. A recorder that is short of room deletes its oldest files, examined or not, and their time
 * must stay accounted for.
 */
function recordVanished(
  { ledger, namer, log }: Pick<Pipeline, "ledger" | "namer" | "log">,
  source: Source,
  vanished: readonly Recording[],
  added: readonly SourceFile[],
): number {
  if (vanished.length === 0) return 0;
  const placementOf = (file: SourceFile): Placement | undefined => {
    const naming = namer.name(namedFile(source, file, null));
    return naming.state === "placed" ? naming.placement : undefined;
  };
  // A moved file keeps its size and time. A file that grows, or is renamed on closing, keeps its named start.
  const fingerprintsOf = (file: SourceFile): string[] => {
    const named = placementOf(file);
    const start =
      named?.timeSource === "name" ? [`${named.camera} ${named.startMs} ${!!named.substream}`] : [];
    return [`${file.bytes} ${file.modifiedMs}`, ...start];
  };
  const fingerprints = new Set(added.flatMap(fingerprintsOf));
  const bytesAt = new Map(added.map(({ path, bytes }) => [path.toString("latin1"), bytes]));
  // The same path shows growth only for an unplaced or unfinished file, since a loop recorder reuses names.
  const hasGrown = ({ path, bytes, placement, problem }: Recording): boolean =>
    (bytesAt.get(path.toString("latin1")) ?? -1) >= bytes && (!placement || problem === STILL_WRITTEN);

  let lost = 0;
  for (const recording of vanished) {
    const { id, status, analysisId, problem } = recording;
    const carriesOn =
      hasGrown(recording) || fingerprintsOf(recording).some((fingerprint) => fingerprints.has(fingerprint));
    if (!analysisId && (carriesOn || status === "duplicate")) removeRecording(ledger, id);
    else if (status !== "pending") updateRecording(ledger, id, { gone: true });
    // The recording was waiting to be examined again, so its earlier result stands.
    else if (analysisId)
      updateRecording(ledger, id, { gone: true, status: problem ? "partial" : "examined" });
    else {
      // While analysis is held or paused, files are listed but not placed.
      const placement = recording.placement ?? placementOf(recording);
      if (placement) updateRecording(ledger, id, { placement });
      recordLoss(ledger, recording);
      log.warn(`${pathText(recording.path)}: ${LOST}.`);
      lost++;
    }
  }
  return lost;
}

function recordLoss(ledger: Ledger, { id, durationMs }: Recording): void {
  const [analysisId] = unfinishedAnalyses(ledger, id, Number.MAX_SAFE_INTEGER);
  if (!analysisId || durationMs === null) {
    updateRecording(ledger, id, { gone: true, status: "unreadable", problem: LOST });
    return;
  }
  const rest = { startMs: segmentsOf(ledger, id, analysisId).at(-1)?.endMs ?? 0, endMs: durationMs };
  if (rest.startMs < rest.endMs) {
    const unread = [{ ...rest, cause: LOST }];
    addSegment(ledger, { recordingId: id, analysisId }, { ...rest, unread, faults: [] }, []);
  }
  const examinedMs =
    durationMs - totalLength(segmentsOf(ledger, id, analysisId).flatMap(({ unread }) => unread));
  updateRecording(ledger, id, { gone: true, status: "partial", problem: LOST, analysisId, examinedMs });
}

/** Removes the recordings that vanished unexamined and turn out to be `found`, grown or on another source. */
export function dropForerunners(ledger: Ledger, found: PlacedRecording): void {
  const { camera, startMs, substream } = found.placement;
  for (const other of recordingsIn(ledger, camera, widen({ startMs, endMs: startMs }, SEAM_MS))) {
    const isSame =
      Math.abs(other.placement.startMs - startMs) <= SEAM_MS &&
      other.placement.substream === substream &&
      other.bytes <= found.bytes;
    if (isSame && other.gone && other.analysisId === null) removeRecording(ledger, other.id);
  }
}
