// Serves the review page and registers its API, with the routes for the fleet and for events.
import path from "node:path";
import helmet from "@fastify/helmet";
import staticFiles from "@fastify/static";
import type { FastifyInstance } from "fastify";
import { z } from "zod";
import { Refusal } from "../../errors.ts";
import { clearJudgements, judge, labelSchema } from "../../record/judging.ts";
import type { EventDetail, EventPage } from "../api.ts";
import { ASSETS, COAST, SCRIPTS } from "../assets.ts";
import type { ReviewParts } from "../parts.ts";
import { describeVessel, requireVessel, summariseFleet } from "../queries/fleet.ts";
import {
  countOf,
  eventParams,
  neighbourOf,
  pageOf,
  requireEvent,
  selectionOf,
  vesselParams,
} from "../queries/selection.ts";
import { periodSchema, timelineOf, trackOf } from "../queries/timeline.ts";
import { precisionByLabel } from "../queries/verdicts.ts";
import { listRequests, makeRequest } from "../requests.ts";
import { teachingRoutes } from "../teaching/routes.ts";
import { authorOf, catchRoutes } from "./catches.ts";
import { exportRoutes } from "./exports.ts";
import { fileRoutes, heldOf } from "./files.ts";
import { footageRoutes } from "./footage.ts";
import { requireSession } from "./sessions.ts";
import { tripRoutes } from "./trips.ts";

const MAX_BODY_BYTES = 4096;

const [SELF, NONE] = [["'self'"], ["'none'"]];
const POLICY = {
  ...{ defaultSrc: NONE, baseUri: NONE, formAction: NONE, frameAncestors: NONE },
  ...{ scriptSrc: SELF, styleSrc: SELF, imgSrc: SELF, mediaSrc: SELF, connectSrc: SELF },
  // With these, the browser itself refuses to turn any text into markup.
  ...{ requireTrustedTypesFor: ["'script'"], trustedTypes: NONE },
};

const verdictSchema = z.discriminatedUnion("state", [
  z.strictObject({ state: z.literal("confirmed"), label: labelSchema.nullish() }),
  z.strictObject({ state: z.literal("rejected"), label: z.null().optional() }),
]);

/** The review page, which holds no data and is open to all, and its API, which needs a reviewer's session. */
export async function reviewRoutes(app: FastifyInstance, parts: ReviewParts): Promise<void> {
  await app.register(helmet, {
    contentSecurityPolicy: { useDefaults: false, directives: POLICY },
    strictTransportSecurity: { includeSubDomains: false },
    xFrameOptions: { action: "deny" },
  });
  await app.register(staticFiles, {
    root: [ASSETS, SCRIPTS, path.dirname(COAST)],
    prefix: "/assets/",
    index: false,
    suppressWarning: true,
  });
  app.get("/", (_request, reply) => reply.sendFile("index.html", ASSETS));
  await app.register(apiRoutes, parts);
}

async function apiRoutes(app: FastifyInstance, parts: ReviewParts): Promise<void> {
  app.addHook("onRoute", (route) => {
    route.bodyLimit ??= MAX_BODY_BYTES;
  });
  app.addHook("onRequest", async (_request, reply) => void reply.header("cache-control", "no-store"));
  await requireSession(app, parts);
  for (const addRoutes of [
    fleetRoutes,
    eventRoutes,
    catchRoutes,
    teachingRoutes,
    tripRoutes,
    footageRoutes,
    fileRoutes,
    exportRoutes,
  ])
    addRoutes(app, parts);
}

function fleetRoutes(app: FastifyInstance, parts: ReviewParts): void {
  const { database } = parts;
  const base = "/api/vessels/:vessel";
  app.get("/api/fleet", ({ reviewer }) => summariseFleet(database, reviewer.vessels));
  app.get("/api/precision", ({ reviewer }) => precisionByLabel(database, reviewer.vessels));
  app.get(base, ({ params }) => describeVessel(database, vesselParams.parse(params).vessel));
  for (const [name, draw] of Object.entries({ timeline: timelineOf, track: trackOf })) {
    app.get(`${base}/${name}`, (request) =>
      draw(database, { ...selectionOf(request), ...periodSchema.parse(request.query) }),
    );
  }
  app.get(`${base}/requests`, ({ params }) => listRequests(database, vesselParams.parse(params).vessel));
  app.post(`${base}/requests`, async ({ params, reviewer, body }) => {
    const { vessel } = vesselParams.parse(params);
    await requireVessel(database, vessel);
    return makeRequest(parts, { vessel, reviewer: reviewer.name, body });
  });
}

function eventRoutes(app: FastifyInstance, { database, files }: ReviewParts): void {
  const base = "/api/vessels/:vessel/events";
  app.get(base, async (request): Promise<EventPage> => {
    const selection = selectionOf(request);
    const page = await pageOf(database, selection);
    return { ...page, total: selection.after ? null : await countOf(database, selection) };
  });

  app.get(`${base}/:id`, async (request): Promise<EventDetail> => {
    const selection = selectionOf(request);
    const event = await requireEvent(database, eventParams.parse(request.params));
    return {
      event,
      held: await heldOf(files, selection.vessel, event),
      previous: await neighbourOf(database, selection, event, "<"),
      next: await neighbourOf(database, selection, event, ">"),
    };
  });

  app.put(`${base}/:id/verdict`, async (request) => {
    const place = eventParams.parse(request.params);
    await requireEvent(database, place);
    const { data, error } = verdictSchema.safeParse(request.body);
    if (error) throw new Refusal(400, error.issues[0]?.message ?? "");
    await judge(authorOf(database, request), [place.id], {
      state: data.state,
      species: data.label ?? undefined,
    });
    return (await requireEvent(database, place)).verdict;
  });

  app.delete(`${base}/:id/verdict`, async (request) => {
    await clearJudgements(
      authorOf(database, request),
      await requireEvent(database, eventParams.parse(request.params)),
    );
    return {};
  });
}
