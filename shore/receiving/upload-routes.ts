import { createHash } from "node:crypto";
import { buffer } from "node:stream/consumers";
import { Server as TusServer } from "@tus/server";
import type { FastifyInstance, FastifyReply, FastifyRequest } from "fastify";
import { parseJson } from "../../agent/protocol/commands.ts";
import {
  type BatchReply,
  CHECKSUM_MISMATCH,
  type FileKey,
  parseUploadName,
  RECEIPT_HEADER,
  ROUTES,
  uploadKeySchema,
  uploadName,
} from "../../agent/protocol/routes.ts";
import { DAY_MS } from "../../agent/protocol/time.ts";
import { reasonOf } from "../errors.ts";
import { noteReceipt } from "../evidence/receipts.ts";
import type { Health } from "../monitoring.ts";
import type { Database } from "../store/database.ts";
import type { Files } from "../store/files.ts";
import { MAX_BODY_BYTES } from "./messages.ts";

const MAX_FILE_BYTES = 16e9;

// Uploads are stored as `<vessel>~<name>`. The token gives the vessel, so no URL can name another's upload.
const SEPARATOR = "~";

interface UploadParts {
  database: Database;
  files: Files;
  health: Health;
  takeMessages(vessel: string, messages: readonly unknown[]): Promise<BatchReply>;
}

/** The routes for resumable uploads by tus 1.0. Expects `request.vessel` to be set. */
export async function uploadRoutes(app: FastifyInstance, parts: UploadParts): Promise<void> {
  const { files } = parts;
  const senders = new WeakMap<object, string>();
  const tus = createTusServer(app, parts, (request) => {
    const vessel = "node" in request && senders.get((request.node as { req: object }).req);
    if (!vessel) throw new Error("The request did not pass the check of its token.");
    return vessel;
  });

  async function handOver(request: FastifyRequest, reply: FastifyReply): Promise<void> {
    senders.set(request.raw, request.vessel);
    reply.hijack();
    await tus.handle(request.raw, reply.raw);
  }

  // tus reads the body itself.
  app.removeAllContentTypeParsers();
  app.addContentTypeParser("*", (_request, _body, done) => done(null));

  app.route({ method: ["OPTIONS", "POST"], url: ROUTES.uploads, handler: handOver });
  app.patch(`${ROUTES.uploads}/:name`, handOver);
  app.head<{ Params: { name: string } }>(`${ROUTES.uploads}/:name`, async (request, reply) => {
    const key = parseUploadName(request.params.name);
    const file = key?.kind === "message" ? undefined : key;
    const bytes = file && (await files.vouchFor(request.vessel, file));
    if (!file || bytes === undefined) return handOver(request, reply);
    await noteReceipt(parts.database, request.vessel, file);
    const finished = { "tus-resumable": "1.0.0", "upload-offset": bytes, "upload-length": bytes };
    return reply.headers({ ...finished, "cache-control": "no-store", [RECEIPT_HEADER]: file.sha256 }).send();
  });

  keepSweeping(app, files);
}

function createTusServer(
  app: FastifyInstance,
  parts: UploadParts,
  vesselOf: (request: Request) => string,
): TusServer {
  const { files, health } = parts;
  return new TusServer({
    path: ROUTES.uploads,
    datastore: files.uploads,
    maxSize: MAX_FILE_BYTES,
    allowedOrigins: () => false,
    // After a dropped connection, the old request keeps the upload's lock this long once a new one asks.
    lockDrainTimeout: 500,
    namingFunction(request, metadata) {
      const key = uploadKeySchema.safeParse(metadata).data;
      if (!key) throw refusal(400, "Upload-Metadata needs the file's kind and sha256.");
      return vesselOf(request) + SEPARATOR + uploadName(key);
    },
    // Relative to the creation URL, so that it also works behind a proxy that adds a prefix.
    generateUrl: (_request, { id }) => `uploads/${id.split(SEPARATOR)[1]}`,
    getFileIdFromRequest: (request, name = "") =>
      parseUploadName(name) && vesselOf(request) + SEPARATOR + name,
    async onUploadCreate(_request, { metadata, size = Infinity }) {
      if (metadata?.kind === "message" && size > MAX_BODY_BYTES)
        throw refusal(413, "The message is too large.");
      return {};
    },
    async onUploadFinish(request, { id, metadata }) {
      const key = uploadKeySchema.parse(metadata);
      const isWhole =
        key.kind === "message"
          ? await acceptMessage(parts, vesselOf(request), key.sha256, id)
          : await acceptFile(parts, vesselOf(request), key, id);
      if (isWhole) return { headers: { [RECEIPT_HEADER]: key.sha256 } };
      throw refusal(CHECKSUM_MISMATCH, "The file does not match its SHA-256, and was dropped.");
    },
    async onResponseError(request, error) {
      if ("status_code" in error && error.status_code < 500) {
        // tus answers a request that broke off with 400, which would read as a refusal of the file.
        return error.body.includes("aborted") ? refusal(408, error.body) : undefined;
      }
      app.log.error(
        `An upload from ${vesselOf(request)} failed: ${"body" in error ? error.body : reasonOf(error)}`,
      );
      const { status, text } = await health.failure();
      return refusal(status, text);
    },
  });
}

/** Stores the message in a finished upload. If the hash does not match, drops it and returns false. */
async function acceptMessage(
  { files, takeMessages }: UploadParts,
  vessel: string,
  sha256: string,
  id: string,
) {
  const json = await buffer(files.readUpload(id));
  const isWhole = createHash("sha256").update(json).digest("hex") === sha256;
  const [refused] = isWhole ? (await takeMessages(vessel, [parseJson(json)])).refused : [];
  await files.uploads.remove(id);
  if (refused) throw refusal(422, refused.reason);
  return isWhole;
}

async function acceptFile({ files, database }: UploadParts, vessel: string, key: FileKey, id: string) {
  const isWhole = await files.accept(vessel, key, id);
  if (isWhole) await noteReceipt(database, vessel, key);
  return isWhole;
}

function keepSweeping(app: FastifyInstance, files: Files): void {
  const sweep = () =>
    files.sweep().catch((error) => app.log.warn(`Old uploads were not removed: ${reasonOf(error)}`));
  void sweep();
  const timer = setInterval(sweep, DAY_MS).unref();
  app.addHook("onClose", async () => clearInterval(timer));
}

function refusal(status_code: number, body: string) {
  return { status_code, body };
}
