// Reviewers' judgements as a lesson: a few frames of each thing, or its still where no clip has come ashore.

import { frameOf } from "../../media/decode/decoder.ts";
import { readPicture } from "../../media/pictures/picture.ts";
import { probeVideo } from "../../media/probe/probe.ts";
import type { Video } from "../../media/probe/timeline.ts";
import { groupBy } from "../../platform/collections.ts";
import type { Judged, JudgedView } from "../../protocol/review/teaching.ts";
import type { Box } from "../../protocol/tracks.ts";
import {
  type Example,
  FOLDS,
  foldsOf,
  type Lesson,
  type Picture,
  type SourceParts,
  type SpeciesNames,
  taughtLabelOf,
  variationsOf,
} from "../lesson.ts";

type Shot = Pick<Picture, "name" | "key" | "read"> & { box: Box };

/** Only this many of the latest examples are used, of each species and of each kind of mistake. */
const MOST_OF_A_KIND = 100;
const FRAMES_A_VIEW = 8;
/** With fewer hauls than this, the folds are runs of catches instead of whole hauls. */
const LEAST_HAULS = 3;
/** The scales at which a scan sees an animal: in an enlarged window, and in the whole picture. */
const ZOOMS = [1.5, 1];
/** A box's time is rounded, and may fall just before its frame's. */
const ROUNDING_MS = 2;

export async function lessonFromReview(all: readonly Judged[], parts: SourceParts): Promise<Lesson> {
  const taught = all.flatMap((judged) =>
    examplesOf(judged, parts.names).map((example) => ({ judged, example })),
  );
  const kindOf = ({ example: { label, isReal, species } }: (typeof taught)[number]): string =>
    `${label} ${isReal} ${species?.label}`;
  const chosen = [...groupBy(taught, kindOf).values()].flatMap((alike) => alike.slice(-MOST_OF_A_KIND));
  const hauls = [...new Set(chosen.map(({ judged }) => judged.haul))];
  const runs = foldsOf(chosen, kindOf);

  const videos = new Map<string, Promise<Video>>();
  const pictures: Picture[] = [];
  const lacking = { box: 0, footage: 0, clip: 0 };
  for (const one of chosen) {
    const { judged, example } = one;
    const views = await judged.views();
    const frames = (await Promise.all(views.map((view) => framesOf(view, parts, videos)))).flat();
    const shots = frames.length > 0 ? frames : views.flatMap((view) => stillOf(view, parts));
    if (shots.length === 0) lacking[views.length === 0 ? "box" : "footage"]++;
    else if (frames.length === 0) lacking.clip++;
    const fold = hauls.length >= LEAST_HAULS ? hauls.indexOf(judged.haul) % FOLDS : (runs.get(one) as number);
    const own = shots.map(({ box, ...shot }, index): Picture => {
      // One picture is kept whole, to show what else is on this deck, whose scores must not change.
      const isWhole = index === shots.length >> 1;
      const window = isWhole ? undefined : { around: box, zoom: ZOOMS[index % ZOOMS.length] as number };
      return { ...shot, marks: [{ example, box }], marksEvery: [], window, fold, use: "both" };
    });
    pictures.push(...own);
    if (shots.length < FRAMES_A_VIEW / 2)
      pictures.push(...shots.flatMap(({ box }, index) => variationsOf(own[index] as Picture, box)));
  }
  const notes = [
    lacking.box > 0 &&
      `Added catches with no box teach nothing (${lacking.box}). Draw one on each, with G in the player.`,
    lacking.footage > 0 &&
      `Judgements whose clip and still have not come ashore teach nothing (${lacking.footage}).`,
    lacking.clip > 0 &&
      `Judgements whose clip has not come ashore teach from their still alone (${lacking.clip}).`,
  ];
  const leftOut = hauls.length >= LEAST_HAULS ? "whole hauls" : "runs of catches, as there are too few hauls";
  return { pictures, leftOut, notes: notes.filter((note) => note !== false) };
}

/** A sighting that was given another label is a mistake of one label, and may be an example of the other. */
function examplesOf(judged: Judged, names: SpeciesNames): Example[] {
  const { isCatch, isRejected, label, species, judgedAt } = judged;
  const seen = taughtLabelOf(label);
  const truly = isRejected ? undefined : isCatch ? "fish" : taughtLabelOf(species ?? label);
  const examples: Example[] = [];
  if (seen && seen !== truly) examples.push({ label: seen, isReal: false, species: null, isCatch, judgedAt });
  if (truly) {
    const named = truly === "fish" ? names.of({ species, faoCode: judged.faoCode }) : null;
    examples.push({ label: truly, isReal: true, species: named, isCatch, judgedAt });
  }
  return examples;
}

/**
 * Divides a view's points into runs, and takes the best-scoring frame of each. Points are densest where the
 * animal moves, and so where its appearance varies.
 */
async function framesOf(
  { points, clipAt }: JudgedView,
  { ffmpeg, decoder }: SourceParts,
  videos: Map<string, Promise<Video>>,
): Promise<Shot[]> {
  const runs = groupBy(points.entries(), ([index]) => Math.floor((index * FRAMES_A_VIEW) / points.length));
  const shots: Shot[] = [];
  for (const run of runs.values()) {
    const { timeMs, box } = run
      .map(([, point]) => point)
      .reduce((a, b) => ((b.score ?? 0) > (a.score ?? 0) ? b : a));
    const clip = await clipAt(timeMs);
    if (!clip) continue;
    const { file, sha256, offsetMs } = clip;
    shots.push({
      name: `${file} at ${offsetMs / 1000} s`,
      key: async () => `${sha256} ${offsetMs}`,
      async read(signal) {
        if (!videos.has(file)) videos.set(file, probeVideo(ffmpeg, file, signal));
        return frameOf(decoder, await (videos.get(file) as Promise<Video>), offsetMs + ROUNDING_MS, signal);
      },
      box,
    });
  }
  return shots;
}

function stillOf({ still }: JudgedView, { ffmpeg }: SourceParts): Shot[] {
  if (!still) return [];
  const { file, sha256, box } = still;
  return [
    {
      name: file,
      key: async () => sha256,
      read: (signal) => readPicture(ffmpeg, file, signal),
      box,
    },
  ];
}
