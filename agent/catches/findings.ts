// Turns catches into findings, and decides which findings hold the files that several share.

import { type Finding, idOf, numbered } from "../events/finding.ts";
import type { CountingLine } from "../events/settings.ts";
import { FILE_KINDS, type FileKind } from "../protocol/event.ts";
import { isoTime, lengthOf, type Span, touches, widen } from "../protocol/time.ts";
import type { FollowedTrack } from "./animals.ts";
import type { Catch } from "./catches.ts";
import { type ClipRequest, shareClips } from "./clips.ts";

type Subject = Pick<Finding, "camera" | "label" | "analysisId">;

/** Milliseconds before and after a moment: what a clip should show (`wanted`), and what it must (`core`). */
const AROUND = {
  catch: { wanted: [-11_000, 6000], core: [-5000, 3000] },
  discard: { wanted: [-3000, 2000], core: [-2000, 1000] },
} as const;
/** A discard that comes later than this after its landing gets an event and a few seconds of its own. */
const LATE_DISCARD_MS = 14_000;
/**
 * A longer sighting gets only an excerpt. A catch's sighting has a lower limit, since it lasts while the fish
 * lies on deck, which is not worth sending.
 */
const SHORT_SIGHTING_MS = { usual: 60_000, ofCatch: 12_000 };
const SIGHTING_PADDING_MS = 3000;
const LONGEST_KEYFRAME_GAP_MS = 20_000;
const VIDEO: readonly FileKind[] = ["preview", "clip"];

function around(timeMs: number, [before, after]: readonly [number, number]): Span {
  return { startMs: timeMs + before, endMs: timeMs + after };
}

function at(timeMs: number): Span {
  return { startMs: timeMs, endMs: timeMs };
}

/**
 * Each catch, its crossings, and its discard if that is late. A catch's span is the part of its clip in
 * which it is seen.
 */
export function catchFindings(
  catches: readonly Catch[],
  subject: Subject,
  line: CountingLine | undefined,
): Finding[] {
  // A discard that may belong to another catch also gets its own event, for a reviewer to decide.
  const isApart = ({ exit, timeMs, fate }: Catch): boolean =>
    !!exit && exit.timeMs - timeMs > (fate === "discarded" ? LATE_DISCARD_MS : 0);
  const event = (kind: string, span: Span, { animals }: Catch): Finding => {
    const trackIds = animals.flatMap(({ tracks }) => tracks.map(({ id }) => id));
    return { ...span, kind, ...subject, shown: span, trackIds };
  };
  const own = numbered(
    catches.map((one) => {
      const clip = around(one.timeMs, AROUND.catch.wanted);
      const seenMs = Math.min(one.endMs, clip.endMs);
      const endMs = Math.max(one.timeMs, seenMs, (!isApart(one) && one.exit?.timeMs) || 0);
      return event("catch", { startMs: Math.max(one.startMs, clip.startMs), endMs }, one);
    }),
  );
  const apart = catches.filter(isApart);
  const discards = numbered(apart.map((one) => event("discard", at(one.exit?.timeMs as number), one)));

  const crossings: Finding[] = [];
  const described = catches.map((one, index) => {
    const { timeMs, fate, doubt, entry, exit, animals } = one;
    const [finding, discard] = [own[index] as Finding, discards[apart.indexOf(one)]];
    for (const [direction, passage, lender] of [
      ["in", entry, finding],
      ["out", exit, discard ?? finding],
    ] as const) {
      if (!passage?.isCrossing) continue;
      const details = { direction, fate: fate === "retained" || fate === "discarded" ? fate : null };
      crossings.push({
        ...event("crossing", at(passage.timeMs), one),
        details,
        borrows: { from: idOf(lender), kinds: FILE_KINDS },
      });
    }
    const { species, faoCode } = namingTrackOf(animals.flatMap(({ tracks }) => tracks)) ?? {};
    const details = {
      ...{ time: isoTime(timeMs), fate, ...(species && { species, faoCode }) },
      ...(line && { line: { from: line.from, to: line.to, inside: line.inside }, rail: line.rail }),
      ...{
        discardTime: exit && fate === "discarded" ? isoTime(exit.timeMs) : undefined,
        discardEvent: discard && idOf(discard),
      },
    };
    return { ...finding, note: doubt, details };
  });
  return [...described, ...discards, ...numbered(crossings.sort((a, b) => a.startMs - b.startMs))];
}

/**
 * The longest track whose species accounts for at least half of an animal's hits. A short, blurred track must
 * not decide the species.
 */
function namingTrackOf(tracks: readonly FollowedTrack[]): FollowedTrack | undefined {
  const hitsOf = (some: readonly FollowedTrack[]): number => some.reduce((sum, { hits }) => sum + hits, 0);
  return tracks
    .toSorted((a, b) => b.hits - a.hits)
    .find(
      ({ species }) =>
        species && 2 * hitsOf(tracks.filter((one) => one.species?.label === species.label)) >= hitsOf(tracks),
    );
}

/**
 * Gives each run of catches one clip, which the other findings in that time borrow. Expects the findings of
 * one camera and analysis.
 */
export function shareFiles(
  findings: readonly Finding[],
  keyframeGapAt: (timeMs: number) => number,
): Finding[] {
  const ofKind = (kind: string): Finding[] => findings.filter((finding) => finding.kind === kind);
  const [catches, sightings] = [ofKind("catch"), ofKind("sighting")];
  const catchIn = (sighting: Finding): Finding | undefined =>
    catches.find((one) => one.label === sighting.label && touches(one, sighting));
  const long = new Set(
    sightings.filter(
      (one) => lengthOf(one.shown ?? one) > SHORT_SIGHTING_MS[catchIn(one) ? "ofCatch" : "usual"],
    ),
  );
  const requests = [...catches, ...ofKind("discard"), ...sightings.filter((one) => !long.has(one))].map(
    (finding) => ({
      finding,
      ...spansFor(finding),
      isBystander: finding.kind === "sighting",
      keyframeGapMs: Math.min(LONGEST_KEYFRAME_GAP_MS, keyframeGapAt(finding.startMs)),
    }),
  );

  const shares = new Map<Finding, Pick<Finding, "clip" | "borrows" | "isLong">>();
  const borrow = (lender: Finding, kinds: readonly FileKind[]) => ({
    borrows: { from: idOf(lender), kinds },
  });
  const owners: { span: Span; finding: Finding }[] = [];
  for (const { span, members } of shareClips(requests)) {
    const owner = (members.find(({ isBystander }) => !isBystander) ?? members[0])?.finding as Finding;
    owners.push({ span, finding: owner });
    for (const { finding } of members)
      shares.set(finding, finding === owner ? { clip: span } : borrow(owner, VIDEO));
  }
  for (const sighting of sightings) {
    const caught = catchIn(sighting);
    const owner = owners.find(({ span }) => touches(span, sighting))?.finding;
    // A catch's clip holds all of a short sighting that touches it, as their cores overlap.
    if (caught) shares.set(sighting, borrow(caught, ["still", "masks", ...VIDEO]));
    else if (owner && long.has(sighting)) shares.set(sighting, borrow(owner, VIDEO));
    if (long.has(sighting)) shares.set(sighting, { ...shares.get(sighting), isLong: true });
  }
  for (const crossing of ofKind("crossing").filter(({ borrows }) => !borrows)) {
    const sighting = sightings.find((one) => one.label === crossing.label && touches(one, crossing));
    if (sighting) shares.set(crossing, borrow(sighting, FILE_KINDS));
  }
  return findings.map((finding) => ({ ...finding, ...shares.get(finding) }));
}

function spansFor(finding: Finding): Pick<ClipRequest, "wanted" | "core"> {
  const { kind, startMs, endMs, shown = finding, details } = finding;
  if (kind === "sighting") return { wanted: widen(shown, SIGHTING_PADDING_MS), core: shown };
  if (kind === "discard")
    return { wanted: around(startMs, AROUND.discard.wanted), core: around(startMs, AROUND.discard.core) };
  const timeMs = Date.parse(details?.time as string);
  const hasExit = details?.discardTime !== undefined && details.discardEvent === undefined;
  const exitMs = hasExit ? Date.parse(details.discardTime as string) : -Infinity;
  const spanOf = (part: "wanted" | "core"): Span => {
    const span = around(timeMs, AROUND.catch[part]);
    return {
      startMs: Math.min(span.startMs, startMs),
      endMs: Math.max(span.endMs, endMs, exitMs + AROUND.discard[part][1]),
    };
  };
  return { wanted: spanOf("wanted"), core: spanOf("core") };
}
