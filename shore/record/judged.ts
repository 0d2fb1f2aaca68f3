// Gathers what reviewers have judged, with its boxes and footage, for teaching. It uses the events that the
// reviewers saw: a model that has learnt to ignore a false alarm no longer reports it, but the next model
// must learn from it too.
import { readFile } from "node:fs/promises";
import { parseJson } from "../../agent/protocol/commands.ts";
import type { Event } from "../../agent/protocol/event.ts";
import type { CatchLine } from "../../agent/protocol/record.ts";
import type { Judgement } from "../../agent/protocol/review/entries.ts";
import type { Judged, JudgedView } from "../../agent/protocol/review/teaching.ts";
import { tracksFileSchema } from "../../agent/protocol/tracks.ts";
import { CLIPS_WITHIN_MS } from "../review/queries/footage.ts";
import type { Store } from "../store/store.ts";
import { factsOf } from "../trips/facts.ts";
import { haulsOf } from "../trips/periods.ts";
import { listCatches, pictureOf } from "./catches.ts";
import { standingEntries } from "./log.ts";
import { parsed } from "./placing.ts";

type VesselStore = Store & { vessel: string };
type Points = JudgedView["points"];

/** The vessels on which anything may have been judged. */
export async function judgedVessels({ database }: Store): Promise<string[]> {
  const rows = await database
    .selectFrom("review_log")
    .select("vessel")
    .distinct()
    .orderBy("vessel")
    .execute();
  return rows.map(({ vessel }) => vessel);
}

/** A vessel's judged catches in time order, and then its judged sightings. */
export async function judgedOn(store: Store, vessel: string): Promise<Judged[]> {
  const [{ database }, vesselStore] = [store, { ...store, vessel }];
  const hauls = haulsOf(await factsOf(database, vessel));
  // A rejected catch may lie between hauls, and is counted with the haul before it.
  const haulAt = (time: string): string =>
    `${vessel} ${Math.max(
      0,
      hauls.findLastIndex(({ startMs }) => startMs <= Date.parse(time)),
    )}`;
  const judgements = await standingEntries(database, vessel, "judgement");
  const byMark = new Map(
    judgements.flatMap((judgement) => judgement.marks.map((mark) => [mark.id, { mark, judgement }])),
  );

  const judged: Judged[] = [];
  for await (const line of listCatches(database, { vessel })) {
    const { id, species, faoCode, review, reviewedAt, time, views } = line;
    if (reviewedAt === null) continue;
    // A catch that no event matches has its mark's id, which leads to the events that were judged.
    const ids = views.length > 0 ? views.map((view) => view.id) : eventIdsOf(byMark.get(id)?.judgement);
    judged.push({
      ...{ isCatch: true, isRejected: review === "rejected", label: "fish", species, faoCode },
      ...{ judgedAt: reviewedAt, haul: haulAt(time), views: () => viewsOfCatch(vesselStore, line, ids) },
    });
  }
  const bySighting = new Map(
    [...byMark.values()]
      .filter(({ mark }) => mark.kind === "sighting")
      .map((one) => [one.mark.event?.id, one]),
  );
  for (const { mark, judgement } of [...bySighting.values()].sort((a, b) =>
    a.mark.time.localeCompare(b.mark.time),
  )) {
    const { state, species, faoCode, at } = judgement;
    const isRejected = state === "rejected";
    judged.push({
      ...{
        isCatch: false,
        isRejected,
        label: mark.label,
        species,
        faoCode,
        judgedAt: at,
        haul: haulAt(mark.time),
      },
      views: () => viewsOfSighting(vesselStore, eventIdsOf(judgement), isRejected),
    });
  }
  return judged;
}

function eventIdsOf(judgement: Judgement | undefined): string[] {
  return (judgement?.marks ?? []).flatMap(({ event }) => event?.id ?? []);
}

async function eventsWith({ database, vessel }: VesselStore, ids: readonly string[]): Promise<Event[]> {
  if (ids.length === 0) return [];
  const query = database
    .selectFrom("events")
    .select("body")
    .where("vessel", "=", vessel)
    .where("id", "in", ids);
  return parsed(await query.orderBy("id").execute());
}

/** On a camera where a reviewer drew boxes, they replace the model's. */
async function viewsOfCatch(
  vesselStore: VesselStore,
  line: CatchLine,
  ids: readonly string[],
): Promise<JudgedView[]> {
  const { drawn } = line;
  const views: JudgedView[] = [];
  if (drawn) {
    const { box } = pictureOf(line);
    const still = line.still && box && line.camera === drawn.camera ? { ...line.still, boxes: [box] } : null;
    const points = drawn.points.map(({ time, box }) => ({ timeMs: Date.parse(time), box }));
    views.push(await viewOf(vesselStore, { camera: drawn.camera, still }, points));
  }
  for (const event of await eventsWith(vesselStore, ids)) {
    if (event.camera !== drawn?.camera)
      views.push(await viewOf(vesselStore, event, (await tracksOf(vesselStore, event)).flat()));
  }
  return views;
}

/** Every track of a rejected sighting is wrong. Of a confirmed one, only the best track is surely right. */
async function viewsOfSighting(
  vesselStore: VesselStore,
  ids: readonly string[],
  isRejected: boolean,
): Promise<JudgedView[]> {
  const bestOf = (points: Points): number => points.reduce((best, { score = 0 }) => Math.max(best, score), 0);
  const views = (await eventsWith(vesselStore, ids)).map(async (event) => {
    const tracks = (await tracksOf(vesselStore, event)).sort((a, b) => bestOf(b) - bestOf(a));
    const { still } = event;
    const isOfIt = still?.owner === undefined && (isRejected || still?.boxes.length === 1);
    return viewOf(
      vesselStore,
      { ...event, still: isOfIt ? still : null },
      tracks.slice(0, isRejected ? undefined : 1).flat(),
    );
  });
  return Promise.all(views);
}

async function tracksOf({ files, vessel }: VesselStore, { tracks }: Event): Promise<Points[]> {
  const file = tracks && (await files.localCopy(vessel, { kind: "tracks", sha256: tracks.sha256 }));
  const content = file ? tracksFileSchema.safeParse(parseJson(await readFile(file))).data : undefined;
  return (content?.tracks ?? []).map(({ points }) =>
    points.map(({ time, box, score }) => ({ timeMs: Date.parse(time), box, score })),
  );
}

async function viewOf(
  vesselStore: VesselStore,
  { camera, still }: Pick<Event, "camera" | "still">,
  points: Points,
): Promise<JudgedView> {
  const { database, files, vessel } = vesselStore;
  const box = still?.boxes[0];
  const stillFile = box && (await files.localCopy(vessel, { kind: "still", sha256: still.sha256 }));
  const inOrder = points.toSorted((a, b) => a.timeMs - b.timeMs);
  const [startMs = 0, endMs = 0] = [inOrder[0]?.timeMs, inOrder.at(-1)?.timeMs];
  const near = database
    .selectFrom("events")
    .select("body")
    .where((where) => where.and({ vessel, camera: camera ?? "", withdrawn: 0 }))
    .where((where) => where.between("start_ms", startMs - CLIPS_WITHIN_MS, endMs + CLIPS_WITHIN_MS))
    .orderBy("id");
  // Clips of any analysis will do. A preview has too few frames to include those that the boxes belong to.
  const clips = parsed(await near.execute()).flatMap(({ clip }) => clip ?? []);
  return {
    points: inOrder,
    still: box && stillFile ? { file: stillFile, sha256: still.sha256, box } : undefined,
    async clipAt(timeMs) {
      for (const { start, end, sha256 } of clips) {
        const isShown = Date.parse(start) <= timeMs && timeMs < Date.parse(end);
        const file = isShown && (await files.localCopy(vessel, { kind: "clip", sha256 }));
        if (file) return { file, sha256, offsetMs: timeMs - Date.parse(start) };
      }
      return undefined;
    },
  };
}
