import type { FastifyInstance } from "fastify";
import { z } from "zod";
import { companionFilesOf } from "../../../agent/protocol/companions.ts";
import { Refusal } from "../../errors.ts";
import { exportedRecord } from "../../trips/exported.ts";
import type { ExportJob, ReviewParts } from "../parts.ts";
import { pageOf, type Selection, selectionOf } from "../queries/selection.ts";
import { fileKeysOf } from "./files.ts";

const paramsSchema = z.object({ format: z.string() });

/** Reads a page at a time, since an open cursor would hold SQLite's one connection for the whole export. */
async function* eventsOf({ database, files }: ReviewParts, selection: Selection): ExportJob["events"] {
  const { vessel } = selection;
  for (let after: string | undefined, isDone = false; !isDone; ) {
    const { events, next } = await pageOf(database, { ...selection, after });
    for (const event of events) {
      const located = fileKeysOf(event).map(async (key) => {
        return [key.kind, { ...event[key.kind], path: (await files.localCopy(vessel, key)) ?? null }];
      });
      for (const file of companionFilesOf(event))
        file.path =
          (await files.localCopy(vessel, { kind: "companion", sha256: file.sha256, eventId: event.id })) ??
          null;
      yield { ...event, ...Object.fromEntries(await Promise.all(located)), vessel };
    }
    [after, isDone] = [next ?? undefined, next === null];
  }
}

export function exportRoutes(app: FastifyInstance, parts: ReviewParts): void {
  const { tools } = parts;
  const exporting = new Map<string, AbortController>();
  app.post(
    "/api/vessels/:vessel/exports/:format",
    { config: { isHarmless: true } },
    async (request, reply) => {
      const [selection, { format }] = [selectionOf(request), paramsSchema.parse(request.params)];
      if (!tools?.formats.some(({ name }) => name === format))
        throw new Refusal(404, "There is no such format.");
      if (exporting.has(request.reviewer.name)) throw new Refusal(429, "Wait for your other export to end.");
      const left = new AbortController();
      exporting.set(request.reviewer.name, left);
      const release = () =>
        exporting.get(request.reviewer.name) === left && exporting.delete(request.reviewer.name);
      // Nothing is sent until the export is complete, which may outlast the connection's idle timeout.
      request.socket.setTimeout(0);
      const closed = new Promise((resolve) => reply.raw.once("close", resolve)).then(() => left.abort());
      const { vessel, kind, verdict, since: sinceMs, until: untilMs, camera, label } = selection;
      const record = exportedRecord(parts.database, vessel, { sinceMs, untilMs, camera, label, verdict });
      const job = { format, name: `${vessel}-${format}`, kind, verdict, record, signal: left.signal };
      try {
        await tools.export(
          { ...job, events: eventsOf(parts, selection) },
          ({ fileName, content, outcome }) => {
            release();
            reply.type("application/octet-stream").headers({
              "content-disposition": `attachment; filename="${fileName}"`,
              "deckwatch-export": encodeURIComponent(JSON.stringify(outcome)),
            });
            reply.send(content);
            return closed;
          },
        );
      } catch (error) {
        if (!left.signal.aborted) throw error;
      } finally {
        release();
      }
      return reply.hijack();
    },
  );
}
