// Catches close together share a clip, so that no second of video is stored or sent twice.
import type { SharedSpan } from "../events/finding.ts";
import { byStart, joinSpans, lengthOf, type Span, touches } from "../protocol/time.ts";

/** What one event asks of a clip. */
export interface Wish {
  wanted: Span;
  /** The part of that which must not be divided between two clips. */
  core: Span;
  /** A clip starts on a keyframe, which can lie this far before what is wanted. */
  keyframeGapMs: number;
  /** It has no need of a shared clip, but joins one that it would run into. */
  isBystander?: boolean;
}

export interface SharedClip<T> {
  span: SharedSpan;
  members: T[];
}

/** A run of catches is divided at the first lull after this. */
const USUAL_MS = 45_000;
/** Where there is no lull, it is divided all the same, and the two clips share a few seconds. */
const LONGEST_MS = 300_000;

/** Clips that do not overlap, in time order. Each wish is a member of one, but for bystanders far from any. */
export function shareClips<T extends Wish>(wishes: readonly T[]): SharedClip<T>[] {
  const ordered = wishes.toSorted((a, b) => byStart(a.core, b.core));
  const reaches = ordered.map(({ wanted, keyframeGapMs }) => ({
    startMs: wanted.startMs - keyframeGapMs,
    endMs: wanted.endMs,
  }));
  return joinSpans(reaches)
    .map((span) => ordered.filter(({ core }) => touches(core, span)))
    .filter((run) => !run.every(({ isBystander }) => isBystander))
    .flatMap(divide);
}

/** It works from the start, so that a later catch changes only the last clip. */
function divide<T extends Wish>(run: readonly T[]): SharedClip<T>[] {
  const clips: SharedClip<T>[] = [];
  let startMs = run.reduce((least, { wanted }) => Math.min(least, wanted.startMs), Infinity);
  let [members, coreEndMs] = [[] as T[], -Infinity];
  for (const wish of run) {
    const { wanted, core, keyframeGapMs } = wish;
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
    members.push(wish);
    coreEndMs = Math.max(coreEndMs, core.endMs);
  }
  const endMs = run.reduce((most, { wanted }) => Math.max(most, wanted.endMs), -Infinity);
  return [...clips, { span: { startMs, endMs }, members }];
}
