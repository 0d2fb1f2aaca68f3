import type { FastifyInstance, FastifyRequest } from "fastify";
import { z } from "zod";
import { idSchema } from "../../../agent/protocol/event.ts";
import type { CatchLine } from "../../../agent/protocol/record.ts";
import { markIdOf } from "../../../agent/protocol/review/marks.ts";
import { Refusal } from "../../errors.ts";
import { type Author, undo } from "../../record/acts.ts";
import {
  catchFilterSchema,
  catchTotals,
  countCatches,
  idsBeyond,
  linesWithIds,
  pictureOf,
} from "../../record/catches.ts";
import { historyOf, unmatchedOf } from "../../record/history.ts";
import { addCatch, changeSchema, judge, merge, split } from "../../record/judging.ts";
import { requireCatch } from "../../record/lookup.ts";
import { speciesOf } from "../../record/programme.ts";
import type { Database } from "../../store/database.ts";
import type { Acted, CatchDetail, CatchPage, ShownCatch } from "../api.ts";
import type { ReviewParts } from "../parts.ts";
import { pictureBytes } from "../queries/footage.ts";
import { eventParams, instantSchema, vesselParams } from "../queries/selection.ts";
import { heldOf } from "./files.ts";

const PAGE_CATCHES = 60;
const MOST_UNMATCHED = 200;
/** Enough for a drawn box that is tracked through a whole clip. */
const ROOMY = { bodyLimit: 64 << 10 };

const querySchema = catchFilterSchema
  .extend({ since: instantSchema, until: instantSchema, after: idSchema })
  .partial();
const idsSchema = z.array(idSchema).min(1).max(240, "Choose at most 240 catches at a time.");

export function authorOf(database: Database, { params, reviewer }: FastifyRequest): Author {
  return { database, vessel: vesselParams.parse(params).vessel, by: reviewer.name };
}

/** The body, or a refusal in the schema's own words. */
export function bodyOf<T>({ body }: FastifyRequest, schema: z.ZodType<T>): T {
  const { data, error } = schema.safeParse(body);
  if (!error) return data;
  const [issue] = error.issues;
  throw new Refusal(400, `${issue?.path.at(-1)?.toString() ?? "The request"}: ${issue?.message}`);
}

export function catchSelectionOf({ params, query }: FastifyRequest) {
  return { ...querySchema.parse(query), ...vesselParams.parse(params) };
}

export function shown(line: CatchLine): ShownCatch {
  return { ...line, picture: pictureOf(line) };
}

export function catchRoutes(app: FastifyInstance, parts: ReviewParts): void {
  const { database, files } = parts;
  const base = "/api/vessels/:vessel";

  app.get("/api/species", async () => (await speciesOf(database)).all);
  app.get(`${base}/totals`, (request) => catchTotals(database, catchSelectionOf(request)));
  app.get(`${base}/unmatched`, (request) =>
    unmatchedOf(database, catchSelectionOf(request).vessel, MOST_UNMATCHED),
  );

  app.get(`${base}/catches`, async (request): Promise<CatchPage> => {
    const selection = catchSelectionOf(request);
    const ids = await idsBeyond(database, selection, {
      id: selection.after,
      side: ">",
      limit: PAGE_CATCHES + 1,
    });
    return {
      catches: (await linesWithIds(database, selection.vessel, ids.slice(0, PAGE_CATCHES))).map(shown),
      hasMore: ids.length > PAGE_CATCHES,
      total: selection.after ? null : await countCatches(database, selection),
    };
  });

  app.get(`${base}/catches/:id`, async (request): Promise<CatchDetail> => {
    const [selection, { vessel, id }] = [catchSelectionOf(request), eventParams.parse(request.params)];
    const { line, animal } = await requireCatch(database, vessel, id);
    const neighbours = (among: typeof selection) =>
      Promise.all(
        (["<", ">"] as const).map(
          async (side) => (await idsBeyond(database, among, { id: line.id, side, limit: 1 }))[0] ?? null,
        ),
      );
    const [previous = null, next = null] = await neighbours(selection);
    const besideIds = (await neighbours({ vessel, order: "time" })).filter((one) => one !== null);
    const events = line.views.flatMap((view) => animal.views.filter((event) => event.id === view.id));
    return {
      ...{ line: shown(line), previous, next },
      views: await Promise.all(
        events.map(async (event) => ({
          event: { ...event, verdict: null },
          held: await heldOf(files, vessel, event),
        })),
      ),
      history: await historyOf(database, vessel, [
        ...animal.marks.map((mark) => mark.id),
        ...animal.views.map(markIdOf),
      ]),
      beside: (await linesWithIds(database, vessel, besideIds)).map(shown),
    };
  });

  app.get(`${base}/catches/:id/picture`, async ({ params }, reply) => {
    const { vessel, id } = eventParams.parse(params);
    const [line] = await linesWithIds(database, vessel, [id]);
    const bytes = line && (await pictureBytes(parts, vessel, line));
    if (!bytes) throw new Refusal(404, "No picture of this catch is here.");
    return reply.type("image/jpeg").send(bytes);
  });

  async function acted({ vessel }: Author, entries: string[], ids: readonly string[]): Promise<Acted> {
    const catches: ShownCatch[] = [];
    for (const id of ids) catches.push(shown((await requireCatch(database, vessel, id)).line));
    return { entries, catches };
  }
  function post<T>(
    path: string,
    schema: z.ZodType<T>,
    work: (author: Author, body: T) => Promise<Acted>,
  ): void {
    app.post(`${base}/${path}`, ROOMY, (request) =>
      work(authorOf(database, request), bodyOf(request, schema)),
    );
  }

  post("judge", z.strictObject({ ids: idsSchema, change: changeSchema }), async (author, { ids, change }) =>
    acted(author, await judge(author, ids, change), ids),
  );
  post(
    "add",
    z.strictObject({ camera: z.string(), time: instantSchema, change: changeSchema }),
    async (author, body) => {
      const { id, entries } = await addCatch(author, { camera: body.camera, timeMs: body.time }, body.change);
      return acted(author, entries, [id]);
    },
  );
  post("merge", z.strictObject({ ids: idsSchema }), async (author, { ids }) =>
    acted(author, await merge(author, ids), ids),
  );
  post("split", z.strictObject({ id: idSchema }), async (author, { id }) =>
    acted(author, await split(author, id), [id]),
  );
  post("undo", z.strictObject({ entries: idsSchema }), async (author, { entries }) =>
    acted(author, await undo(author, entries), []),
  );
}
