import { createRequire } from "node:module";
import path from "node:path";
import helmet from "@fastify/helmet";
import staticFiles from "@fastify/static";
import type { FastifyInstance } from "fastify";
import type { EventDetail, EventPage } from "./api.ts";
import { catchTotals, otherViews } from "./catches.ts";
import { exportRoutes } from "./export-routes.ts";
import { fileKeysOf, fileRoutes } from "./file-routes.ts";
import { describeVessel, requireVessel, summariseFleet } from "./fleet.ts";
import type { ReviewParts } from "./parts.ts";
import { Refusal } from "./refusal.ts";
import { listRequests, makeRequest } from "./requests.ts";
import {
  countOf,
  eventParams,
  neighbourOf,
  pageOf,
  requireEvent,
  selectionOf,
  vesselParams,
} from "./selection.ts";
import { requireSession } from "./session-routes.ts";
import { periodSchema, timelineOf, trackOf } from "./timeline.ts";
import { judgementSchema, precisionByLabel, removeVerdict, saveVerdict } from "./verdicts.ts";

const ROOT = path.dirname(createRequire(import.meta.url).resolve("#root/package.json"));
const ASSETS = path.join(ROOT, "shore/review/assets");
const SCRIPTS = path.join(ROOT, "dist/shore/review/browser");
const MAX_BODY_BYTES = 4096;

const [SELF, NONE] = [["'self'"], ["'none'"]];
const POLICY = {
  ...{ defaultSrc: NONE, baseUri: NONE, formAction: NONE, frameAncestors: NONE },
  ...{ scriptSrc: SELF, styleSrc: SELF, imgSrc: SELF, mediaSrc: SELF, connectSrc: SELF },
  // With these, the browser itself refuses to turn any text into markup.
  ...{ requireTrustedTypesFor: ["'script'"], trustedTypes: NONE },
};

function fleetRoutes(app: FastifyInstance, parts: ReviewParts): void {
  const { database } = parts;
  const base = "/api/vessels/:vessel";
  app.get("/api/fleet", () => summariseFleet(database));
  app.get("/api/precision", () => precisionByLabel(database));
  app.get(base, ({ params }) => describeVessel(database, vesselParams.parse(params).vessel));
  for (const [name, draw] of Object.entries({ timeline: timelineOf, track: trackOf })) {
    app.get(`${base}/${name}`, (request) =>
      draw(database, { ...selectionOf(request), ...periodSchema.parse(request.query) }),
    );
  }
  app.get(`${base}/catches`, (request) => catchTotals(database, selectionOf(request)));
  app.get(`${base}/requests`, ({ params }) => listRequests(database, vesselParams.parse(params).vessel));
  app.post(`${base}/requests`, async ({ params, reviewer, body }) => {
    const { name: vessel } = await requireVessel(database, vesselParams.parse(params).vessel);
    return makeRequest(parts, { vessel, reviewer, body });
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
    const held = fileKeysOf(event).map(async (key) =>
      (await files.find(selection.vessel, key)) ? key.kind : [],
    );
    return {
      event,
      otherViews: await otherViews(database, selection.vessel, event),
      held: (await Promise.all(held)).flat(),
      previous: await neighbourOf(database, selection, event, "<"),
      next: await neighbourOf(database, selection, event, ">"),
    };
  });

  app.put(`${base}/:id/verdict`, async ({ params, body, reviewer }) => {
    const { vessel, id } = eventParams.parse(params);
    const event = await requireEvent(database, { vessel, id });
    if (event.score === null) throw new Refusal(409, "Only what a model found can be given a verdict.");
    const { data, error } = judgementSchema.safeParse(body);
    if (error) throw new Refusal(400, error.issues[0]?.message ?? "");
    return saveVerdict(database, { vessel, event, reviewer }, data);
  });

  app.delete(`${base}/:id/verdict`, async ({ params }) => {
    const { vessel, id } = eventParams.parse(params);
    await removeVerdict(database, vessel, id);
    return {};
  });
}

async function apiRoutes(app: FastifyInstance, parts: ReviewParts): Promise<void> {
  app.addHook("onRoute", (route) => {
    route.bodyLimit = MAX_BODY_BYTES;
  });
  app.addHook("onRequest", async (_request, reply) => void reply.header("cache-control", "no-store"));
  await requireSession(app, parts);
  for (const addRoutes of [fleetRoutes, eventRoutes, fileRoutes, exportRoutes]) addRoutes(app, parts);
}

/** The review page, which holds no data and is open to all, and its API, which needs a reviewer's session. */
export async function reviewRoutes(app: FastifyInstance, parts: ReviewParts): Promise<void> {
  await app.register(helmet, {
    contentSecurityPolicy: { useDefaults: false, directives: POLICY },
    strictTransportSecurity: { includeSubDomains: false },
    xFrameOptions: { action: "deny" },
  });
  await app.register(staticFiles, {
    root: [ASSETS, SCRIPTS],
    prefix: "/assets/",
    index: false,
    suppressWarning: true,
  });
  app.get("/", (_request, reply) => reply.sendFile("index.html", ASSETS));
  await app.register(apiRoutes, parts);
}
