import rateLimit from "@fastify/rate-limit";
import type { FastifyInstance } from "fastify";
import type { Message } from "../../agent/protocol/messages.ts";
import { PACKING, unpack } from "../../agent/protocol/packing.ts";
import {
  type BatchReply,
  batchSchema,
  type ItemKey,
  missingQuerySchema,
  ROUTES,
  VESSEL_HEADER,
} from "../../agent/protocol/routes.ts";
import type { Health, MessageCounts } from "../monitoring.ts";
import type { Store } from "../store/store.ts";
import { mentionUpdate, updateRoutes } from "../updates/routes.ts";
import { holdsMessage, MAX_BODY_BYTES, readMessage, storeMessages } from "./messages.ts";
import { uploadRoutes } from "./upload-routes.ts";
import { bearerToken, vesselWithToken } from "./vessels.ts";

/** Limits concurrency, so that one long query cannot take every connection to the database or bucket. */
const LOOK_UPS_AT_ONCE = 8;

declare module "fastify" {
  interface FastifyRequest {
    /** The vessel whose token the request carries. */
    vessel: string;
  }
}

interface VesselParts {
  store: Store;
  health: Health;
  counts: MessageCounts;
  requestsPerSecond: number;
}

/** The routes that vessels call. The token alone decides whose data a request reads and writes. */
export async function vesselRoutes(app: FastifyInstance, parts: VesselParts): Promise<void> {
  const { store, health, counts } = parts;
  await admitVessels(app, parts);
  takePackedJson(app);

  app.get(ROUTES.vessel, async ({ vessel }) => ({ vessel }));

  async function takeMessages(vessel: string, messages: readonly unknown[]): Promise<BatchReply> {
    const sound: Message[] = [];
    const refused: BatchReply["refused"] = [];
    for (const [index, message] of messages.map(readMessage).entries()) {
      if (typeof message === "string") refused.push({ index, reason: message });
      else sound.push(message);
    }
    await storeMessages(store.database, vessel, sound);
    counts.stored += sound.length;
    counts.refused += refused.length;
    return { refused };
  }

  app.post(ROUTES.messages, async ({ vessel, body }, reply) => {
    const answer = await takeMessages(vessel, batchSchema.parse(body).messages);
    await mentionUpdate(store.database, reply);
    return answer;
  });

  app.post(ROUTES.missing, async ({ vessel, body }, reply) => {
    const { items } = missingQuerySchema.parse(body);
    const held: boolean[] = [];
    for (let start = 0; start < items.length; start += LOOK_UPS_AT_ONCE) {
      const some = items.slice(start, start + LOOK_UPS_AT_ONCE);
      held.push(...(await Promise.all(some.map((item) => holds(store, vessel, item)))));
    }
    await mentionUpdate(store.database, reply);
    return { missing: held.flatMap((isHeld, index) => (isHeld ? [] : [index])) };
  });

  updateRoutes(app, store.database);
  await app.register(uploadRoutes, { database: store.database, files: store.files, health, takeMessages });
}

async function holds({ database, files }: Store, vessel: string, item: ItemKey): Promise<boolean> {
  if ("id" in item) return holdsMessage(database, vessel, item);
  return (await files.find(vessel, item))?.bytes === item.bytes;
}

/** Refuses unknown tokens, and vessels over the rate limit, before the request's body is read. */
async function admitVessels(app: FastifyInstance, { store, requestsPerSecond }: VesselParts): Promise<void> {
  await app.register(rateLimit, { global: false });
  // The limit is by vessel, not by address: a satellite provider puts many boats behind one address.
  const countRequest = app.createRateLimit({
    max: requestsPerSecond,
    timeWindow: 1000,
    keyGenerator: ({ vessel }) => vessel,
  });
  app.decorateRequest("vessel", "");
  app.addHook("onRequest", async (request, reply) => {
    const token = bearerToken(request.headers.authorization);
    const vessel = token && (await vesselWithToken(store.database, token));
    if (!vessel) return reply.code(401).header("www-authenticate", "Bearer").send("The token is not known.");
    if ((request.headers[VESSEL_HEADER] ?? vessel) !== vessel) {
      return reply.code(403).send(`The token belongs to the vessel ${vessel}.`);
    }
    request.vessel = vessel;
    const limit = await countRequest(request);
    if (!limit.isAllowed && limit.isExceeded) {
      return reply
        .code(429)
        .header("retry-after", 1)
        .send(`The limit is ${requestsPerSecond} requests a second.`);
    }
  });
}

function takePackedJson(app: FastifyInstance): void {
  const parse = app.getDefaultJsonParser("error", "error");
  app.removeContentTypeParser("application/json");
  app.addContentTypeParser<Buffer>("application/json", { parseAs: "buffer" }, (request, body, done) => {
    const json = request.headers["content-encoding"] === PACKING ? unpack(body, MAX_BODY_BYTES) : body;
    if (json) parse(request, json.toString(), done);
    else done(Object.assign(new Error("The body is not Brotli, or holds too much."), { statusCode: 400 }));
  });
}
