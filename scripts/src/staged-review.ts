// Holds a catch record against a staged haul's truth, and reviews it as somebody who knew that truth would.
import path from "node:path";
import { Ffmpeg } from "../../agent/media/ffmpeg.ts";
import { ffmpegSettings } from "../../agent/media/settings.ts";
import type { CatchLine } from "../../agent/protocol/record.ts";
import { isoTime } from "../../agent/protocol/time.ts";
import { Viewing } from "../../agent/review/viewing.ts";
import { pairUp } from "../../agent/vision/tracking/tracking.ts";
import { listCatches } from "../../shore/record/catches.ts";
import { addCatch, type Change, judge } from "../../shore/record/judging.ts";
import { pieceAt } from "../../shore/review/queries/footage.ts";
import { openStore, type Store } from "../../shore/store/store.ts";
import type { HaulTruth, TrueCatch } from "./drawn-haul.ts";

const WITHIN_MS = 3000;

/** The line that stands for each catch that was found. */
export function linesFor<Line extends { time: string }>(
  truth: HaulTruth,
  lines: readonly Line[],
): Map<TrueCatch, Line> {
  return pairUp(truth.catches, lines, (real, line) => {
    const apartMs = Math.abs(Date.parse(real.time) - Date.parse(line.time));
    return apartMs <= WITHIN_MS ? apartMs : undefined;
  });
}

/** A catch whose truth names no species is right only if it is unidentified. */
export function errorsIn(
  truth: HaulTruth,
  lines: readonly CatchLine[],
): Record<"missed" | "false" | "unidentified" | "misnamed" | "errors", number> {
  const found = linesFor(truth, lines);
  const wrong = [...found].filter(([{ species = null }, { faoCode }]) => species !== faoCode);
  const unidentified = wrong.filter(([, { species }]) => species === null).length;
  const [missed, surplus] = [truth.catches.length - found.size, lines.length - found.size];
  return {
    ...{ missed, false: surplus, unidentified, misnamed: wrong.length - unidentified },
    errors: missed + surplus + wrong.length,
  };
}

/** Makes up to `most` judgements in time order, and returns how many. Each rejects, confirms and names, or adds a catch. */
export async function reviewHaul(
  data: string,
  vessel: string,
  truth: HaulTruth,
  most: number,
): Promise<number> {
  const store = await openStore(data, { create: false });
  const author = { database: store.database, vessel, by: "staged-review" };
  const viewing = new Viewing(() => new Ffmpeg(ffmpegSettings.parse({})), path.join(data, "viewing"));
  try {
    const lines: CatchLine[] = [];
    for await (const line of listCatches(store.database, { vessel })) lines.push(line);
    const found = linesFor(truth, lines);
    const surplus = lines.filter((line) => ![...found.values()].includes(line));
    const chosen = [...truth.catches, ...surplus].sort((a, b) => a.time.localeCompare(b.time)).slice(0, most);
    for (const one of chosen) {
      const line = "id" in one ? one : found.get(one);
      const change: Change = "id" in one ? { state: "rejected" } : { species: one.species, fate: one.fate };
      if (line) await judge(author, [line.id], change);
      else {
        const { camera } = truth;
        const drawn = await drawnOn(one as TrueCatch, { store, viewing, vessel, camera });
        await addCatch(author, { camera, timeMs: Date.parse(one.time) }, { ...change, drawn });
      }
    }
    return chosen.length;
  } finally {
    await Promise.all([viewing.close(), store.close()]);
  }
}

/** One box, followed through the clip as the page follows it. None where no clip of that time is ashore. */
async function drawnOn(
  { shown }: TrueCatch,
  { store, viewing, vessel, camera }: { store: Store; viewing: Viewing; vessel: string; camera: string },
): Promise<Change["drawn"]> {
  const piece = shown && (await pieceAt(store, { vessel, camera, timeMs: Date.parse(shown.time) }));
  if (!shown || !piece) return undefined;
  const zeroMs = Date.parse(piece.start);
  const followed = await viewing.follow(await piece.locate(), Date.parse(shown.time) - zeroMs, shown.box);
  const points = followed.map(({ offsetMs, box }) => ({ time: isoTime(Math.round(zeroMs + offsetMs)), box }));
  return { camera, width: piece.width, height: piece.height, points };
}
