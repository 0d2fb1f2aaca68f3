// The routes by which a vessel learns of its update and downloads it.
import type { FastifyInstance, FastifyReply } from "fastify";
import { sql } from "kysely";
import { z } from "zod";
import { sha256Schema } from "../../agent/protocol/event.ts";
import { ROUTES, UPDATE_HEADER } from "../../agent/protocol/routes.ts";
import { checkInSchema } from "../../agent/protocol/update.ts";
import { Refusal } from "../errors.ts";
import { rangeOf } from "../review/routes/files.ts";
import type { Database } from "../store/database.ts";
import { versionsOf } from "./assigning.ts";
import { storeCheckIn } from "./standing.ts";

/** Puts the version of the vessel's latest update in a response header, and returns its signed head. */
export async function mentionUpdate(database: Database, reply: FastifyReply): Promise<string | null> {
  const latest = await versionsOf(database, reply.request.vessel)
    .select(["version", "head"])
    .limit(1)
    .executeTakeFirst();
  if (latest) reply.header(UPDATE_HEADER, latest.version);
  return latest?.head ?? null;
}

export function updateRoutes(app: FastifyInstance, database: Database): void {
  app.post(ROUTES.update, async ({ vessel, body }, reply) => {
    await storeCheckIn(database, vessel, checkInSchema.parse(body));
    return { head: await mentionUpdate(database, reply) };
  });

  app.get(`${ROUTES.weights}/:sha256`, async ({ vessel, params, headers }, reply) => {
    const { sha256 } = z.object({ sha256: sha256Schema }).parse(params);
    const assigned = database.selectFrom("updates").select("weights_sha256").where("vessel", "=", vessel);
    const weights = database
      .selectFrom("update_weights")
      .where("sha256", "=", sha256)
      .where("sha256", "in", assigned);
    const found = await weights.select(sql<number>`length(content)`.as("bytes")).executeTakeFirst();
    if (!found) throw new Refusal(404, "No such weights are assigned to this vessel.");
    const range = rangeOf(headers.range, found.bytes);
    if (range === "outside") return reply.code(416).header("content-range", `bytes */${found.bytes}`).send();
    const { start, end } = range ?? { start: 0, end: found.bytes - 1 };
    const { part } = await weights
      .select(sql<Buffer>`substr(content, ${start + 1}, ${end - start + 1})`.as("part"))
      .executeTakeFirstOrThrow();
    if (range) reply.code(206).header("content-range", `bytes ${start}-${end}/${found.bytes}`);
    return reply.type("application/octet-stream").send(part);
  });
}
