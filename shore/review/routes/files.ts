import { open, stat } from "node:fs/promises";
import type { Readable } from "node:stream";
import type { FastifyInstance, FastifyReply } from "fastify";
import { z } from "zod";
import { type Event, FILE_KINDS, type FileKind, ownerOf } from "../../../agent/protocol/event.ts";
import { Refusal, reasonOf } from "../../errors.ts";
import type { ByteRange } from "../../store/files.ts";
import type { EventFileKey, ReviewParts } from "../parts.ts";
import { eventParams, requireEvent } from "../queries/selection.ts";

// Content types go by kind and never by content, so that no vessel's file can pass for a page or a script.
const TYPES: Record<FileKind, string> = {
  still: "image/jpeg",
  tracks: "application/json",
  masks: "application/json",
  preview: "video/mp4",
  clip: "video/mp4",
};

const paramsSchema = eventParams.extend({ kind: z.enum(FILE_KINDS) });
const querySchema = z.object({ sha256: z.string(), playable: z.string() }).partial();

interface Content {
  bytes: number;
  read(range?: ByteRange): Promise<Readable>;
}

/** The files that an event names, whether or not they have arrived. */
export function fileKeysOf(event: Event): (EventFileKey & { kind: FileKind })[] {
  return FILE_KINDS.flatMap((kind) =>
    event[kind] ? { kind, sha256: event[kind].sha256, eventId: ownerOf(event, kind) } : [],
  );
}

/** The kinds of an event's files that are available here. */
export async function heldOf(files: ReviewParts["files"], vessel: string, event: Event): Promise<FileKind[]> {
  const held = fileKeysOf(event).map(async (key) => ((await files.find(vessel, key)) ? key.kind : []));
  return (await Promise.all(held)).flat();
}

export async function contentAt(file: string): Promise<Content> {
  return {
    bytes: (await stat(file)).size,
    read: async (range) => (await open(file)).createReadStream(range),
  };
}

/** An H.264 copy of the video that `key` names. */
export async function converted(
  { tools }: ReviewParts,
  key: string,
  locate: () => Promise<string>,
): Promise<Content> {
  try {
    if (!tools) throw new Error("there is no converter for it");
    return await contentAt(await tools.playable(key, locate));
  } catch (error) {
    throw new Refusal(422, `The video could not be made playable: ${reasonOf(error)}`);
  }
}

/** Sends the part that the request asks for. */
export async function sendContent(
  reply: FastifyReply,
  kind: FileKind,
  { bytes, read }: Content,
): Promise<FastifyReply> {
  const range = rangeOf(reply.request.headers.range, bytes);
  if (range === "outside") return reply.code(416).header("content-range", `bytes */${bytes}`).send();
  const content = await read(range);
  if (range) reply.code(206).header("content-range", `bytes ${range.start}-${range.end}/${bytes}`);
  const length = range ? range.end - range.start + 1 : bytes;
  return reply
    .type(TYPES[kind])
    .headers({ "accept-ranges": "bytes", "content-length": length })
    .send(content);
}

export function fileRoutes(app: FastifyInstance, parts: ReviewParts): void {
  const { database, files } = parts;
  app.get("/api/vessels/:vessel/events/:id/:kind", async (request, reply) => {
    const { vessel, id, kind } = paramsSchema.parse(request.params);
    const { sha256, playable } = querySchema.parse(request.query);
    const key = fileKeysOf(await requireEvent(database, { vessel, id })).find((one) => one.kind === kind);
    const held = key && (await files.find(vessel, key));
    if (!key || !held) throw new Refusal(404, `This event's ${kind} is not here.`);
    if (playable && TYPES[kind] === "video/mp4") {
      const locate = async () => (await files.localCopy(vessel, key)) ?? "";
      return sendContent(reply, kind, await converted(parts, key.sha256, locate));
    }
    // An address that names the hash always means the same bytes.
    if (sha256 === key.sha256) reply.header("cache-control", "private, max-age=3600, immutable");
    return sendContent(reply, kind, { bytes: held.bytes, read: (range) => files.read(vessel, key, range) });
  });
}

/**
 * The part of a file that a Range header asks for. Undefined means the whole, which is also the answer that
 * HTTP allows to a header that is malformed or asks for several parts.
 */
export function rangeOf(header: string | undefined, bytes: number): ByteRange | "outside" | undefined {
  const [, first, last] = /^bytes=(\d*)-(\d*)$/.exec(header ?? "") ?? [];
  if (!first && !last) return undefined;
  if (first && last && Number(last) < Number(first)) return undefined;
  const start = first ? Number(first) : Math.max(0, bytes - Number(last));
  const end = first && last ? Math.min(bytes - 1, Number(last)) : bytes - 1;
  return start <= end ? { start, end } : "outside";
}
