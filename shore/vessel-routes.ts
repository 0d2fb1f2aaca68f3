import type { FastifyInstance } from "fastify";
import type { Message } from "../agent/protocol/messages.ts";
import {
  type BatchReply,
  batchSchema,
  type ItemKey,
  missingQuerySchema,
  ROUTES,
  VESSEL_HEADER,
} from "../agent/protocol/routes.ts";
import { holdsMessage, readMessage, storeMessages } from "./messages.ts";
import type { Store } from "./store.ts";
import { uploadRoutes } from "./upload-routes.ts";
import { vesselWithToken } from "./vessels.ts";

declare module "fastify" {
  interface FastifyRequest {
    /** Whose token the request carries. */
    vessel: string;
  }
}

async function holds({ database, files }: Store, vessel: string, item: ItemKey): Promise<boolean> {
  if ("id" in item) return holdsMessage(database, vessel, item);
  return (await files.find(vessel, item))?.bytes === item.bytes;
}

/** The routes that vessels call. The token alone decides whose data a request reads and writes. */
export async function vesselRoutes(app: FastifyInstance, { store }: { store: Store }): Promise<void> {
  app.decorateRequest("vessel", "");
  app.addHook("onRequest", async (request, reply) => {
    const token = /^Bearer +(\S+)$/i.exec(request.headers.authorization ?? "")?.[1];
    const vessel = token && (await vesselWithToken(store.database, token));
    if (!vessel) return reply.code(401).header("www-authenticate", "Bearer").send("The token is not known.");
    if ((request.headers[VESSEL_HEADER] ?? vessel) !== vessel) {
      return reply.code(403).send(`The token belongs to the vessel ${vessel}.`);
    }
    request.vessel = vessel;
  });

  app.get(ROUTES.vessel, async ({ vessel }) => ({ vessel }));

  app.post(ROUTES.messages, async ({ vessel, body }): Promise<BatchReply> => {
    const sound: Message[] = [];
    const refused: BatchReply["refused"] = [];
    for (const [index, message] of batchSchema.parse(body).messages.map(readMessage).entries()) {
      if (typeof message === "string") refused.push({ index, reason: message });
      else sound.push(message);
    }
    await storeMessages(store.database, vessel, sound);
    return { refused };
  });

  app.post(ROUTES.missing, async ({ vessel, body }) => {
    const held = await Promise.all(
      missingQuerySchema.parse(body).items.map((item) => holds(store, vessel, item)),
    );
    return { missing: held.flatMap((isHeld, index) => (isHeld ? [] : [index])) };
  });

  await app.register(uploadRoutes, { files: store.files });
}
