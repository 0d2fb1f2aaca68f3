import { SEAM_MS } from "../../events/coverage.ts";
import type { StoredEvent } from "../../ledger/events/events.ts";
import type { Ledger } from "../../ledger/ledger.ts";
import { recordingsIn } from "../../ledger/recordings/timeline.ts";
import { type Event, eventSchema } from "../../protocol/event.ts";
import { isoTime, lengthOf, type Span, subtract, totalLength } from "../../protocol/time.ts";
import { doubtsOf } from "../../sources/recording.ts";
import { pathText } from "../../sources/source.ts";
import { type Detected, type FileFields, needsOf } from "../clips/plan.ts";

interface MessageContents {
  detected: Detected | undefined;
  files: Partial<FileFields>;
  isExcerpt: boolean;
  /** Why the clip or a picture is missing or incomplete. */
  clipProblem?: string;
  /** Where the vessel was and what it was doing. */
  circumstances: Partial<Event>;
  companions: Pick<Event, "companions" | "unlistedCompanions">;
}

/** An event as it crosses the link. The ledger gives it its revision. */
export function composeMessage(
  ledger: Ledger,
  { id, finding }: StoredEvent,
  contents: MessageContents,
): Event {
  const { kind, camera, label, analysisId, startMs, endMs, shown = finding } = finding;
  const under = (camera === null ? [] : recordingsIn(ledger, camera, shown)).filter(
    ({ placement, durationMs }) => {
      const endsAtMs = placement.startMs + (durationMs ?? 1);
      return endsAtMs > startMs && (placement.startMs < endMs || placement.startMs <= startMs);
    },
  );
  const latestAnalysis = under[0]?.analysisId ?? analysisId;
  const doubts = under.flatMap(doubtsOf);
  const notes = [
    finding.note,
    shown.endMs < endMs &&
      `nothing moves after ${isoTime(shown.endMs)}${contents.isExcerpt ? "" : ", where the clip ends"}`,
    ...[...new Set(doubts)].map((doubt) => `of its recording: ${doubt}`),
    kind === "footage" && camera !== null && shortfallOf(ledger, camera, finding),
    contents.clipProblem,
  ];
  return eventSchema.parse({
    id,
    revision: 1,
    kind,
    camera,
    label,
    score: contents.detected?.best?.score ?? null,
    start: isoTime(startMs),
    end: isoTime(endMs),
    analysis: analysisId,
    replacedBy: analysisId !== undefined && latestAnalysis !== analysisId ? latestAnalysis : null,
    note: notes.filter(Boolean).join("; ") || null,
    recordings: under.flatMap(({ path, sha256, placement, durationMs }) => {
      const offsetMs = Math.max(0, startMs - placement.startMs);
      const endOffsetMs = Math.min(durationMs ?? offsetMs, endMs - placement.startMs);
      return sha256 ? [{ path: pathText(path), sha256, offsetMs, endOffsetMs }] : [];
    }),
    clip: null,
    ...contents.detected?.best?.names,
    ...contents.files,
    ...(contents.isExcerpt && { excerpt: true }),
    ...finding.details,
    ...contents.circumstances,
    ...contents.companions,
    position: contents.circumstances.position ?? under[0]?.placement.position ?? null,
  });
}

/** Says how much of a requested span has no footage, so that nobody takes the clip for all of it. */
function shortfallOf(ledger: Ledger, camera: string, asked: Span): string | undefined {
  const held = needsOf(ledger, camera, asked).flatMap(({ spans }) => spans);
  const lackingMs = totalLength(subtract(asked, held).filter((part) => lengthOf(part) > SEAM_MS));
  return lackingMs > 0 ? `${(lackingMs / 1000).toFixed(1)} s of it has no readable footage` : undefined;
}
