import { createHash } from "node:crypto";
import type { FileKind } from "../protocol/event.ts";
import type { Span } from "../protocol/time.ts";

/**
 * A shared clip's span. `earliestEndMs` is set if the next clip starts at the keyframe before `endMs`. This
 * clip may then end at that keyframe, but not before `earliestEndMs`.
 */
export interface SharedSpan extends Span {
  earliestEndMs?: number;
}

/** An event as it is worked out, before it has files or a revision. */
export interface Finding extends Span {
  kind: string;
  camera: string | null;
  label: string;
  /** The analysis whose tracks show it. */
  analysisId?: string;
  /** Tells apart findings that have the same kind, camera, label, analysis and start. */
  ordinal?: number;
  note?: string;
  /** The part that a clip should show, before padding. */
  shown?: Span;
  /** Set where the finding is of one track alone, or of the tracks of one animal. */
  trackId?: number;
  trackIds?: number[];
  /** The finding is too long for a clip of all that is `shown`. */
  isLong?: boolean;
  /** The span of a clip that this finding holds for itself and its neighbours. */
  clip?: SharedSpan;
  /** The files that this finding takes from another event. */
  borrows?: { from: string; kinds: readonly FileKind[] };
  /** Further fields of the event. */
  details?: Record<string, unknown>;
}

/** The same finding has the same id, whenever and in whatever order its footage is examined. */
export function idOf({ kind, camera, label, analysisId, startMs, ordinal = 0 }: Finding): string {
  const identity = JSON.stringify([kind, camera, label, analysisId, startMs, ordinal]);
  return createHash("sha256").update(identity).digest("hex").slice(0, 20);
}

/** Gives each finding an ordinal, so that findings which start together have different ids. */
export function numbered(findings: readonly Finding[]): Finding[] {
  const counts = new Map<number, number>();
  return findings.map((finding) => {
    const ordinal = counts.get(finding.startMs) ?? 0;
    counts.set(finding.startMs, ordinal + 1);
    return { ...finding, ordinal };
  });
}
