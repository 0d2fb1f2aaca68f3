import type { FastifyInstance, FastifyRequest } from "fastify";
import { z } from "zod";
import { Refusal } from "../../errors.ts";
import { speciesOf, zonesOf } from "../../record/programme.ts";
import { periodSchema, setPeriod, takeLogbook } from "../../trips/editing.ts";
import { factsOf } from "../../trips/facts.ts";
import { reportOf, summariseTrips } from "../../trips/report.ts";
import type { TripReport } from "../api.ts";
import type { ReviewParts } from "../parts.ts";
import { PRINTABLE_POLICY, printableReport } from "../printable.ts";
import { requireVessel } from "../queries/fleet.ts";
import { instantSchema, vesselParams } from "../queries/selection.ts";
import { authorOf, bodyOf } from "./catches.ts";

const choiceSchema = z.object({ trip: z.string(), since: instantSchema, until: instantSchema }).partial();
const uploadSchema = z.strictObject({
  file: z.string().min(1),
  content: z.string(),
  options: z.unknown(),
  trip: z.string().optional(),
  dryRun: z.boolean(),
});
/** The largest logbook, in base 64. */
const UPLOAD_BYTES = 12 << 20;

export function tripRoutes(app: FastifyInstance, parts: ReviewParts): void {
  const { database, tools, box } = parts;
  const base = "/api/vessels/:vessel";
  async function vesselOf({ params }: FastifyRequest): Promise<string> {
    const { vessel } = vesselParams.parse(params);
    await requireVessel(database, vessel);
    return vessel;
  }
  async function reportFor(request: FastifyRequest): Promise<TripReport> {
    const vessel = await vesselOf(request);
    return reportOf(
      database,
      vessel,
      await factsOf(database, vessel, box?.zones),
      choiceSchema.parse(request.query),
    );
  }

  app.get("/api/zones", () => zonesOf(database, box?.zones));
  app.get(`${base}/trips`, async (request) => {
    const vessel = await vesselOf(request);
    return summariseTrips(vessel, await factsOf(database, vessel, box?.zones));
  });
  app.get(`${base}/report`, reportFor);
  app.get(`${base}/report.html`, async (request, reply) => {
    const html = await printableReport(parts, await reportFor(request));
    return reply
      .type("text/html; charset=utf-8")
      .header("content-security-policy", `${PRINTABLE_POLICY}; sandbox`)
      .send(html);
  });

  app.post(`${base}/periods`, async (request) => {
    await vesselOf(request);
    return {
      entries: await setPeriod(authorOf(database, request), bodyOf(request, periodSchema)),
      catches: [],
    };
  });

  app.post(`${base}/logbook`, { bodyLimit: UPLOAD_BYTES }, async (request) => {
    const [vessel, { file, content, options, ...mode }] = [
      await vesselOf(request),
      bodyOf(request, uploadSchema),
    ];
    if (!tools) throw new Refusal(409, 'This server cannot read logbooks. Use "shore logbook".');
    const reading = { vessel, list: await speciesOf(database), options };
    const logbook = await tools.readLogbook(file, Buffer.from(content, "base64"), reading);
    return takeLogbook(authorOf(database, request), logbook, mode);
  });
}
