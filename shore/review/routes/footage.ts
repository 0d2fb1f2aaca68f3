// The routes for any moment of a camera's footage, and for what is drawn on its picture.
import { randomUUID } from "node:crypto";
import type { FastifyInstance, FastifyRequest } from "fastify";
import { z } from "zod";
import { cameraSetupSchema } from "../../../agent/protocol/review/entries.ts";
import { isoTime } from "../../../agent/protocol/time.ts";
import { Refusal, reasonOf } from "../../errors.ts";
import { act } from "../../record/acts.ts";
import { standingEntries } from "../../record/log.ts";
import { bodiesOf, parsed } from "../../record/placing.ts";
import { assign } from "../../updates/assigning.ts";
import type { CameraAt, CameraDetail, Piece } from "../api.ts";
import type { ReviewParts } from "../parts.ts";
import {
  CLIPS_WITHIN_MS,
  frameAt,
  type LocatedPiece,
  type Moment,
  pieceAt,
  sourcePiece,
} from "../queries/footage.ts";
import { instantSchema, vesselParams } from "../queries/selection.ts";
import { authorOf, bodyOf } from "./catches.ts";
import { contentAt, converted, heldOf, sendContent } from "./files.ts";

const momentSchema = z.object({ camera: z.string(), time: instantSchema });
const cameraSchema = momentSchema.pick({ camera: true });
const fraction = z.number().min(0).max(1);
const drawnBoxSchema = z
  .tuple([fraction, fraction, fraction, fraction])
  .refine(([left, top, right, bottom]) => right - left >= 0.005 && bottom - top >= 0.005, "it is too small");
/** How many of a camera's latest events are searched for a picture, and for its counting line. */
const LATEST_EVENTS = 40;

export function footageRoutes(app: FastifyInstance, parts: ReviewParts): void {
  const { database, tools, box } = parts;
  const base = "/api/vessels/:vessel";

  app.get(`${base}/footage`, async (request): Promise<{ piece: Piece | null }> => {
    const piece = await decoding(pieceAt(parts, momentOf(request)));
    return { piece: piece ? described(piece) : null };
  });

  app.get(`${base}/footage/source`, async (request, reply) => {
    const { key, locate } = required(await decoding(sourcePiece(parts, momentOf(request))));
    const { playable } = z.object({ playable: z.string().optional() }).parse(request.query);
    return sendContent(
      reply,
      "clip",
      await (playable ? converted(parts, key, locate) : contentAt(await locate())),
    );
  });

  app.get(`${base}/footage/frame`, async (request, reply) =>
    reply.type("image/jpeg").send(required(await decoding(frameAt(parts, momentOf(request))))),
  );

  app.get(`${base}/footage/frames`, async (request): Promise<number[]> => {
    const { start, locate } = required(await decoding(pieceAt(parts, momentOf(request))));
    const offsetsMs = await decoding(required(tools).viewing.frameOffsets(await locate()));
    return offsetsMs.map((offsetMs) => Date.parse(start) + offsetMs);
  });

  app.post(`${base}/footage/follow`, async (request) => {
    const [moment, body] = [momentOf(request), bodyOf(request, z.strictObject({ box: drawnBoxSchema }))];
    const { start, locate, width, height } = required(await decoding(pieceAt(parts, moment)));
    const zeroMs = Date.parse(start);
    const points = await decoding(
      required(tools).viewing.follow(await locate(), moment.timeMs - zeroMs, body.box),
    );
    const timed = points.map(({ offsetMs, box }) => ({ time: isoTime(Math.round(zeroMs + offsetMs)), box }));
    return { camera: moment.camera, width, height, points: timed };
  });

  app.get(`${base}/cameras`, async ({ params, query }): Promise<CameraAt[]> => {
    const [{ vessel }, { time }] = [
      vesselParams.parse(params),
      momentSchema.pick({ time: true }).parse(query),
    ];
    const [from, to] = [time - CLIPS_WITHIN_MS, time + CLIPS_WITHIN_MS];
    const near = bodiesOf(database, vessel).where((where) => where.between("start_ms", from, to));
    const filming = database
      .selectFrom("recordings")
      .select("camera")
      .where("vessel", "=", vessel)
      .where((where) => where.between("start_ms", time - 86_400_000, to))
      .where("end_ms", ">=", from);
    const rows = await near.clearSelect().select("camera").union(filming).orderBy("camera").execute();
    const cameras: CameraAt[] = [];
    for (const camera of rows.flatMap((row) => row.camera ?? [])) {
      const [caught] = parsed(
        await near.where("camera", "=", camera).where("kind", "=", "catch").limit(1).execute(),
      );
      cameras.push({ camera, line: caught?.line ?? box?.setupOf(camera).line ?? null });
    }
    return cameras;
  });

  app.get(`${base}/camera`, ({ params, query }) =>
    cameraDetail(parts, vesselParams.parse(params).vessel, cameraSchema.parse(query).camera),
  );

  app.put(`${base}/camera`, { bodyLimit: 64 << 10 }, async (request) => {
    const draft = {
      type: "camera",
      ...cameraSchema.parse(request.query),
      ...bodyOf(request, cameraSetupSchema),
    } as const;
    return { entries: await act(authorOf(database, request), async () => [draft]) };
  });

  app.post(`${base}/camera/send`, async (request): Promise<{ version: number }> => {
    if (!parts.updateKey)
      throw new Refusal(409, "Updates are sent from shore. Here, put it in the settings.");
    const signer = { ...authorOf(database, request), key: parts.updateKey() };
    const { vessel, version } = await assign(signer, {
      cameras: { only: cameraSchema.parse(request.query).camera },
    });
    // The command only speeds things up: without it, the box hears of the update with its next message.
    await parts.courier?.(vessel, { id: randomUUID(), command: "update" }).catch(() => {});
    return { version };
  });
}

async function cameraDetail(parts: ReviewParts, vessel: string, camera: string): Promise<CameraDetail> {
  const { database, files, box } = parts;
  const latest = bodiesOf(database, vessel).where("camera", "=", camera).where("score", "is not", null);
  const events = parsed(await latest.orderBy("start_ms", "desc").limit(LATEST_EVENTS).execute());
  const recording = await database
    .selectFrom("recordings")
    .select("start_ms")
    .where((where) => where.and({ vessel, camera }))
    .orderBy("start_ms", "desc")
    .limit(1)
    .executeTakeFirst();

  let picture: CameraDetail["picture"] = null;
  for (const timeMs of [events[0] && Date.parse(events[0].start), recording?.start_ms]) {
    if (picture || !timeMs || !parts.tools) continue;
    const piece = await pieceAt(parts, { vessel, camera, timeMs }).catch(() => undefined);
    if (!piece || piece.kind === "preview") continue;
    const path = `footage/frame?${new URLSearchParams({ camera, time: isoTime(timeMs) })}`;
    picture = { path, width: piece.width, height: piece.height };
  }
  for (const event of events) {
    if (picture || !event.still || !(await heldOf(files, vessel, event)).includes("still")) continue;
    picture = { path: `events/${event.id}/still`, width: event.still.width, height: event.still.height };
  }

  const drawn = (await standingEntries(database, vessel, "camera")).findLast(
    (entry) => entry.camera === camera,
  );
  const shown = { picture, isSendable: parts.updateKey !== undefined };
  if (drawn) return { line: drawn.line, masks: drawn.masks, drawn: { by: drawn.by, at: drawn.at }, ...shown };
  const counted = events.find(({ line }) => line);
  const line = counted?.line ? { ...counted.line, rail: counted.rail } : null;
  return { ...(box?.setupOf(camera) ?? { line, masks: [] }), drawn: null, ...shown };
}

function momentOf({ params, query }: FastifyRequest): Moment {
  const { camera, time } = momentSchema.parse(query);
  return { ...vesselParams.parse(params), camera, timeMs: time };
}

function required<T>(found: T | undefined): T {
  if (found === undefined) throw new Refusal(404, "No footage of that moment is here.");
  return found;
}

/** Turns a decoding error into a 422, since the reviewer should read it and the server is not at fault. */
function decoding<T>(work: Promise<T>): Promise<T> {
  return work.catch((error: unknown) => {
    throw error instanceof Refusal ? error : new Refusal(422, `The video cannot be read: ${reasonOf(error)}`);
  });
}

function described({ key: _key, locate: _locate, ...piece }: LocatedPiece): Piece {
  return piece;
}
