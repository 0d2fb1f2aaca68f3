// What reviewers have judged, with the boxes and the footage that show it, for teaching.
import { readFile } from "node:fs/promises";
import { parseJson } from "../../agent/protocol/commands.ts";
import type { Event } from "../../agent/protocol/event.ts";
import type { CatchLine } from "../../agent/protocol/record.ts";
import type { Judged, JudgedView } from "../../agent/protocol/review/teaching.ts";
import { tracksFileSchema } from "../../agent/protocol/tracks.ts";
import { pieceAt } from "../review/footage.ts";
import { eventsWithVerdicts, VERDICT_COLUMNS, verdictFrom } from "../review/verdicts.ts";
import type { Store } from "../store.ts";
import { factsOf } from "../trips/facts.ts";
import { haulsOf } from "../trips/periods.ts";
import { listCatches, pictureOf } from "./catches.ts";
import { bodiesOf, parsed } from "./placing.ts";

/** A vessel's judged catches in time order, and then its judged sightings. */
export async function judgedOn(store: Store, vessel: string): Promise<Judged[]> {
  const { database } = store;
  const hauls = haulsOf(await factsOf(database, vessel));
  // What was rejected may lie between hauls, and goes with the one before.
  const haulAt = (time: string): string =>
    `${vessel} ${Math.max(
      0,
      hauls.findLastIndex(({ startMs }) => startMs <= Date.parse(time)),
    )}`;

  const judged: Judged[] = [];
  for await (const line of listCatches(database, { vessel })) {
    const { species, faoCode, review, reviewedAt, time } = line;
    if (reviewedAt === null) continue;
    judged.push({
      ...{ isCatch: true, isRejected: review === "rejected", label: "fish", species, faoCode },
      ...{ judgedAt: reviewedAt, haul: haulAt(time), views: () => viewsOfCatch(store, vessel, line) },
    });
  }
  const sightings = eventsWithVerdicts(database)
    .select(["body", ...VERDICT_COLUMNS])
    .where((where) => where.and({ "events.vessel": vessel, kind: "sighting", withdrawn: 0 }))
    .where("replaced_by", "is", null)
    .where("state", "is not", null)
    .orderBy("start_ms");
  for (const row of await sightings.execute()) {
    const [event, verdict]: [Event, ReturnType<typeof verdictFrom>] = [
      JSON.parse(row.body),
      verdictFrom(row),
    ];
    if (!verdict) continue;
    judged.push({
      ...{ isCatch: false, isRejected: verdict.state === "rejected", label: event.label },
      ...{ species: verdict.label, faoCode: verdict.faoCode ?? null, judgedAt: verdict.at },
      haul: haulAt(event.start),
      views: () => viewsOfSighting(store, vessel, event, verdict.state === "rejected"),
    });
  }
  return judged;
}

/** On the camera where a reviewer drew a box, that takes the place of the model's. */
async function viewsOfCatch(store: Store, vessel: string, line: CatchLine): Promise<JudgedView[]> {
  const { drawn } = line;
  const ids = line.views.filter(({ camera }) => camera !== drawn?.camera).map(({ id }) => id);
  const events =
    ids.length > 0 ? parsed(await bodiesOf(store.database, vessel).where("id", "in", ids).execute()) : [];
  const views = events.map(async (event) => ({
    points: (await tracksOf(store, vessel, event)).flat().sort((a, b) => a.timeMs - b.timeMs),
    still: await stillOf(store, vessel, event.still),
    clipAt: clipFinder(store, vessel, event.camera),
  }));
  if (!drawn) return Promise.all(views);
  const { box } = pictureOf(line);
  const still = line.still && box && line.camera === drawn.camera ? { ...line.still, boxes: [box] } : null;
  const points = drawn.points.map(({ time, box }) => ({ timeMs: Date.parse(time), box }));
  return [
    { points, still: await stillOf(store, vessel, still), clipAt: clipFinder(store, vessel, drawn.camera) },
    ...(await Promise.all(views)),
  ];
}

/** A rejected sighting is wrong in every track. One that stands is only known to be right in its clearest. */
async function viewsOfSighting(
  store: Store,
  vessel: string,
  event: Event,
  isRejected: boolean,
): Promise<JudgedView[]> {
  const tracks = await tracksOf(store, vessel, event);
  const bestOf = (points: JudgedView["points"]): number => Math.max(...points.map(({ score = 0 }) => score));
  const known = isRejected ? tracks.flat() : (tracks.sort((a, b) => bestOf(b) - bestOf(a))[0] ?? []);
  const isOwn = event.still?.owner === undefined && (isRejected || event.still?.boxes.length === 1);
  return [
    {
      points: known.sort((a, b) => a.timeMs - b.timeMs),
      still: isOwn ? await stillOf(store, vessel, event.still) : undefined,
      clipAt: clipFinder(store, vessel, event.camera),
    },
  ];
}

async function tracksOf(
  { files }: Store,
  vessel: string,
  { tracks }: Event,
): Promise<JudgedView["points"][]> {
  const file = tracks && (await files.localCopy(vessel, { kind: "tracks", sha256: tracks.sha256 }));
  const content = file ? tracksFileSchema.safeParse(parseJson(await readFile(file))).data : undefined;
  return (content?.tracks ?? []).map(({ points }) =>
    points.map(({ time, box, score }) => ({ timeMs: Date.parse(time), box, score })),
  );
}

async function stillOf(
  { files }: Store,
  vessel: string,
  still: Event["still"],
): Promise<JudgedView["still"]> {
  const box = still?.boxes[0];
  const file = box && (await files.localCopy(vessel, { kind: "still", sha256: still.sha256 }));
  return box && file ? { file, sha256: still.sha256, box } : undefined;
}

/** A preview will not do: its frames are too few to hold those that the boxes belong to. */
function clipFinder(store: Store, vessel: string, camera: string | null): JudgedView["clipAt"] {
  return async (timeMs) => {
    const piece = camera === null ? undefined : await pieceAt(store, { vessel, camera, timeMs });
    if (piece?.kind !== "clip") return undefined;
    return { file: await piece.locate(), sha256: piece.key, offsetMs: timeMs - Date.parse(piece.start) };
  };
}
