// Places recordings: gives each a camera and a start time.

import type { Ledger } from "../../ledger/ledger.ts";
import {
  addRecording,
  getRecording,
  recordingsOfSource,
  recordingsWithChannels,
  recordingsWithHash,
  updateRecording,
} from "../../ledger/recordings/recordings.ts";
import { probeHeader } from "../../media/probe/probe.ts";
import { Chapters } from "../../sources/naming/chapters.ts";
import type { NamedFile, Naming } from "../../sources/naming/naming.ts";
import { fileOf, type Header, type Placement, type Recording } from "../../sources/recording.ts";
import { pathText, type Source } from "../../sources/source.ts";
import type { SourceFile } from "../../sources/walk.ts";
import { digestOf } from "../analysis.ts";
import { withRetries } from "../errors.ts";
import type { Pipeline } from "../pipeline.ts";
import { checkDates } from "./doubts.ts";
import { markPresent, orRecordFailure, requireContent } from "./failures.ts";

type Parts = Pick<Pipeline, "ledger" | "ffmpeg" | "namer" | "log">;

export function namedFile(
  source: Source,
  file: SourceFile & Pick<NamedFile, "placement">,
  header: Header | null,
): NamedFile {
  const { modifiedMs, placement } = file;
  return { path: `${source.name}/${pathText(file.path)}`, modifiedMs, header, placement };
}

/** Places a source's new recordings, and the others too if the naming settings have changed. */
export async function placeRecordings(
  parts: Parts,
  source: Source,
  sourceId: number,
  { signal, isReady = () => true }: { signal: AbortSignal; isReady?: (recording: Recording) => boolean },
): Promise<void> {
  const { ledger, namer } = parts;
  const namingKey = digestOf(namer.identity);
  const present = recordingsOfSource(ledger, sourceId).filter(({ gone, channel }) => !gone && channel === 0);
  const due = present.filter((recording) => recording.namingKey !== namingKey);
  if (due.length === 0) return checkDates(ledger, sourceId);

  const waiting = new Set<Recording>();
  for (const recording of due) {
    if (namer.name(namedFile(source, recording, recording.header)).state !== "needs-probe") continue;
    if (recording.status !== "pending" || isReady(recording))
      recording.header = await readHeader(parts, source, recording, signal);
    if (!recording.header && getRecording(ledger, recording.id)?.status === "pending") waiting.add(recording);
  }

  const chapters = new Chapters(
    namer,
    present.map((one) => namedFile(source, one, one.header)),
  );
  ledger.transaction(() => {
    for (const recording of due.filter((one) => !waiting.has(one))) {
      applyNaming(parts, recording, chapters.name(namedFile(source, recording, recording.header)));
      updateRecording(ledger, recording.id, { namingKey });
    }
    followFirstChannels(ledger, sourceId);
    checkDates(ledger, sourceId);
  });
}

async function readHeader(
  parts: Parts,
  source: Source,
  recording: Recording,
  signal: AbortSignal,
): Promise<Header | null> {
  const probe = async (): Promise<Header> => {
    requireContent(recording);
    return withRetries(() => probeHeader(parts.ffmpeg, fileOf(recording), signal));
  };
  // A failed probe must not overwrite the status of a recording that is already examined or unreadable.
  const isJudged = recording.analysisId !== null || recording.status === "unreadable";
  const header = await (isJudged
    ? probe().catch(() => undefined)
    : orRecordFailure(parts, source, recording, probe));
  signal.throwIfAborted();
  if (header) updateRecording(parts.ledger, recording.id, { header });
  return header ?? null;
}

function applyNaming({ ledger, log }: Parts, recording: Recording, naming: Naming): void {
  if (naming.state === "placed") {
    const { placement } = naming;
    if (!shouldMove(recording.placement, placement)) return;
    const isTakenUp = recording.status === "unnamed";
    updateRecording(
      ledger,
      recording.id,
      isTakenUp ? { placement, status: "pending", problem: null } : { placement },
    );
  } else if (naming.state === "unnamed" && !recording.placement && recording.status !== "duplicate") {
    updateRecording(ledger, recording.id, { status: "unnamed", problem: naming.problem });
    log.warn(`${pathText(recording.path)}: ${naming.problem}.`);
  }
}

/** Whether to move a recording to a new placement. A start from its name never yields to a weaker source. */
export function shouldMove(from: Placement | null, to: Placement): boolean {
  if (!from) return true;
  if (from.timeSource === "name" && to.timeSource !== "name") return false;
  return from.camera !== to.camera || ![to.startMs, to.otherStartMs].includes(from.startMs);
}

/**
 * A file that holds several cameras has a recording for each. The first is found, named and moved like any
 * file. This gives the others rows of their own, with the same file and start.
 */
export function followFirstChannel(ledger: Ledger, first: Recording): void {
  const { sourceId, path, bytes, modifiedMs, sha256, video } = first;
  if (!sha256 || !first.placement) return;
  for (const channel of video?.otherChannels ?? []) {
    const placement = { ...first.placement, camera: `${first.placement.camera}_stream${channel + 1}` };
    const known = recordingsWithHash(ledger, sha256).find((one) => one.channel === channel);
    ledger.transaction(() => {
      const id = known?.id ?? addRecording(ledger, { sourceId, path, bytes, modifiedMs, channel });
      updateRecording(ledger, id, { sourceId, path, modifiedMs, sha256 });
      if ((known?.dateDoubt ?? null) !== first.dateDoubt)
        updateRecording(ledger, id, { dateDoubt: first.dateDoubt });
      if (digestOf(known?.placement ?? null) !== digestOf(placement))
        updateRecording(ledger, id, { placement });
      if (known?.gone) markPresent(ledger, id);
    });
  }
}

/** As `followFirstChannel`, for all of a source, whose files may have moved or been given other starts. */
export function followFirstChannels(ledger: Ledger, sourceId: number): void {
  ledger.transaction(() => {
    for (const first of recordingsWithChannels(ledger, sourceId)) followFirstChannel(ledger, first);
  });
}
