// The routes for a vessel's examples, and for its catches ranked by visual similarity.
import type { FastifyInstance, FastifyRequest } from "fastify";
import { z } from "zod";
import { idSchema } from "../../../agent/protocol/event.ts";
import { bySpecies, type CatchLine } from "../../../agent/protocol/record.ts";
import { UNIDENTIFIED } from "../../../agent/protocol/review/species.ts";
import {
  type CatchSelection,
  countCatches,
  examplesInTurn,
  idsBeyond,
  linesWithIds,
  pictureOf,
} from "../../record/catches.ts";
import { requireCatch } from "../../record/lookup.ts";
import type { Database } from "../../store/database.ts";
import type { Comparing, ExampleSet, Ranking } from "../api.ts";
import type { ReviewParts } from "../parts.ts";
import { vesselParams } from "../queries/selection.ts";
import { catchSelectionOf, shown } from "../routes/catches.ts";
import { Embeddings } from "./embeddings.ts";
import { kindOf, lookAlikes, oddOnesFirst, type Ranked, type Seen, suggest } from "./ranking.ts";

/** These bound the work of a ranking, however many catches a vessel has. */
const MOST = { candidates: 1000, examples: 500, shown: 240 };
const SUGGESTIONS = 12;
const PICTURES_OF_A_SET = 6;

const rankSchema = z.discriminatedUnion("rank", [
  z.object({ rank: z.enum(["suggestions", "examples"]) }),
  z.object({ rank: z.literal("look-alikes"), of: idSchema }),
]);

/** The catches that a ranking considers, and how it orders them. */
interface Plan {
  /** The catches that are ranked, and those that they are compared with. */
  candidates: CatchLine[];
  references: CatchLine[];
  order(candidates: Seen[], references: Seen[]): Ranked[] | Promise<Ranked[]>;
  /** The selection that the candidates came from, if it had too many to take them all. */
  cutFrom: CatchSelection | undefined;
}

type Selection = CatchSelection & { vessel: string };

export function teachingRoutes(app: FastifyInstance, parts: ReviewParts): void {
  const { database } = parts;
  const base = "/api/vessels/:vessel";
  const embeddings = new Embeddings(parts);
  app.addHook("onClose", () => embeddings.close());

  app.get(`${base}/examples`, ({ params }) => exampleSets(database, vesselParams.parse(params).vessel));

  app.get(`${base}/ranking`, async (request): Promise<Ranking> => {
    const { vessel } = vesselParams.parse(request.params);
    const { candidates, references, order, cutFrom } = await planOf(database, request);
    const lines = [...references, ...candidates];
    embeddings.forgetFailures(vessel);
    const comparing = await embeddings.want(vessel, lines);
    const found = await embeddings.of(vessel, lines);
    const seen = (some: CatchLine[]): Seen[] =>
      some.map((line) => ({ id: line.id, kind: kindOf(line), embedding: found.get(line.id) }));
    const byId = new Map(lines.map((line) => [line.id, line]));
    const catches = (await order(seen(candidates), seen(references)))
      .slice(0, MOST.shown)
      .map(({ id, reason }) => ({ ...shown(byId.get(id) as CatchLine), reason }));
    return {
      catches,
      total: cutFrom ? await countCatches(database, cutFrom) : null,
      considered: candidates.length,
      comparing,
    };
  });

  // Queues the embeddings again, since the replica that is polled may not be the one that began them.
  app.get(`${base}/ranking/comparing`, async (request): Promise<Comparing> => {
    const { candidates, references } = await planOf(database, request);
    return embeddings.want(vesselParams.parse(request.params).vessel, [...references, ...candidates]);
  });
}

function planOf(database: Database, request: FastifyRequest): Promise<Plan> {
  const [wanted, filter] = [rankSchema.parse(request.query), catchSelectionOf(request)];
  if (wanted.rank === "look-alikes") return planLookAlikes(database, filter, wanted.of);
  if (wanted.rank === "suggestions") {
    const order: Plan["order"] = (waiting, examples) => suggest(waiting, examples, SUGGESTIONS);
    return planAgainstExamples(database, { ...filter, review: "unreviewed" }, MOST.candidates, order);
  }
  const review = filter.review === "rejected" ? "rejected" : "reviewed";
  return planAgainstExamples(database, { ...filter, review }, MOST.examples, oddOnesFirst);
}

/** Up to `limit` matching catches on one side of the catch `id` in time. Without `id`, the latest. */
async function nearest(
  database: Database,
  selection: Selection,
  limit: number,
  side: "<" | ">",
  id?: string,
) {
  const ids = await idsBeyond(database, { ...selection, order: "time" }, { id, side, limit: limit + 1 });
  const lines = await linesWithIds(database, selection.vessel, ids.slice(0, limit));
  return { lines, cutFrom: ids.length > limit ? selection : undefined };
}

async function planLookAlikes(database: Database, selection: Selection, chosenId: string): Promise<Plan> {
  const { id } = (await requireCatch(database, selection.vessel, chosenId)).line;
  const later = await nearest(database, selection, MOST.candidates / 2, ">", id);
  const earlier = await nearest(database, selection, MOST.candidates / 2, "<", id);
  return {
    candidates: [...later.lines, ...earlier.lines],
    references: await linesWithIds(database, selection.vessel, [id]),
    order: (others, [chosen]) => (chosen ? lookAlikes(chosen, others) : []),
    cutFrom: later.cutFrom ?? earlier.cutFrom,
  };
}

/** Plans to compare the latest matching catches with an even share of each kind's examples. */
async function planAgainstExamples(
  database: Database,
  selection: Selection,
  limit: number,
  order: Plan["order"],
): Promise<Plan> {
  const { lines: candidates, cutFrom } = await nearest(database, selection, limit, "<");
  const examples =
    candidates.length > 0
      ? await examplesInTurn(database, selection.vessel).limit(MOST.examples).execute()
      : [];
  const taken = new Set(candidates.map(({ id }) => id));
  const others = examples.map(({ id }) => id).filter((id) => !taken.has(id));
  return { candidates, references: await linesWithIds(database, selection.vessel, others), order, cutFrom };
}

/** The species with the fewest examples come first, since those need the work. */
async function exampleSets(database: Database, vessel: string): Promise<ExampleSet[]> {
  const rows = await examplesInTurn(database, vessel).where("place", "<=", PICTURES_OF_A_SET).execute();
  const counts = new Map(rows.map(({ id, count }) => [id, count]));
  const sets = new Map<string, ExampleSet>();
  for (const line of await linesWithIds(database, vessel, [...counts.keys()])) {
    const isRejected = line.review === "rejected";
    const { species, faoCode } = isRejected ? UNIDENTIFIED : line;
    const set = sets.get(kindOf(line)) ?? {
      species,
      faoCode,
      isRejected,
      count: counts.get(line.id) ?? 0,
      pictures: [],
    };
    sets.set(kindOf(line), set);
    set.pictures.push(pictureOf(line));
  }
  const placeOf = ({ species, isRejected }: ExampleSet): number =>
    Number(species === null) + Number(isRejected);
  return [...sets.values()].sort((a, b) => placeOf(a) - placeOf(b) || a.count - b.count || bySpecies(a, b));
}
