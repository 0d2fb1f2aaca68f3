// Catches close together share a clip, so that no second of video is stored or sent twice.
import type { SharedSpan } from "../events/finding.ts";
import { byStart, joinSpans, lengthOf, type Span, touches } from "../protocol/time.ts";

/** What one event asks of a clip. */
export interface ClipRequest {
  wanted: Span;
  /** The part of `wanted` that must not be divided between two clips. */
  core: Span;
  /** A clip starts on a keyframe, which can lie this far before what is wanted. */
  keyframeGapMs: number;
  /** The event needs no shared clip, but joins one that its own clip would overlap. */
  isBystander?: boolean;
}

interface SharedClip<T> {
  span: SharedSpan;
  members: T[];
}

/** A run of catches is divided at the first lull after this. */
const USUAL_MS = 45_000;
/** A run with no lull is divided at this length, and the two clips then share a few seconds. */
const LONGEST_MS = 300_000;

/** Clips that do not overlap, in time order. Each request is in one, except bystanders far from any clip. */
export function shareClips<T extends ClipRequest>(requests: readonly T[]): SharedClip<T>[] {
  const ordered = requests.toSorted((a, b) => byStart(a.core, b.core));
  const reaches = ordered.map(({ wanted, keyframeGapMs }) => ({
    startMs: wanted.startMs - keyframeGapMs,
    endMs: wanted.endMs,
  }));
  return joinSpans(reaches)
    .map((span) => ordered.filter(({ core }) => touches(core, span)))
    .filter((run) => !run.every(({ isBystander }) => isBystander))
    .flatMap(divide);
}

/** Divides a run into clips from its start, so that a later catch changes only the last clip. */
function divide<T extends ClipRequest>(run: readonly T[]): SharedClip<T>[] {
  const clips: SharedClip<T>[] = [];
  let startMs = run.reduce((least, { wanted }) => Math.min(least, wanted.startMs), Infinity);
  let [members, coreEndMs] = [[] as T[], -Infinity];
  for (const request of run) {
    const { wanted, core, keyframeGapMs } = request;
    const lullEndMs = coreEndMs + keyframeGapMs;
    const allowedMs = lullEndMs <= core.startMs ? USUAL_MS : LONGEST_MS;
    if (members.length > 0 && lengthOf({ startMs, endMs: core.endMs }) > allowedMs) {
      const partMs = Math.min(core.startMs, Math.max(lullEndMs, wanted.startMs));
      clips.push({
        span: { startMs, endMs: Math.max(partMs, coreEndMs), earliestEndMs: coreEndMs },
        members,
      });
      [startMs, members] = [partMs, []];
    }
    members.push(request);
    coreEndMs = Math.max(coreEndMs, core.endMs);
  }
  const endMs = run.reduce((most, { wanted }) => Math.max(most, wanted.endMs), -Infinity);
  return [...clips, { span: { startMs, endMs }, members }];
}
