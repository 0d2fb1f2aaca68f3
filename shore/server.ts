import { createServer as createHttpServer } from "node:http";
import { createServer as createHttpsServer } from "node:https";
import type { AddressInfo } from "node:net";
import { type FastifyError, fastify } from "fastify";
import type { Logger } from "pino";
import { prettifyError, ZodError } from "zod";
import { reasonOf, ShoreError } from "./errors.ts";
import type { Store } from "./store.ts";
import type { Subscriber } from "./subscriber.ts";
import { vesselRoutes } from "./vessel-routes.ts";

const MAX_BODY_BYTES = 4 << 20;
/** A link that is cut without a word leaves its connection open. A slow one must be left alone. */
const SILENCE_MS = 120_000;

export interface ServerOptions {
  host: string;
  port: number;
  /** PEM text. With `ca`, a client has to show a certificate from that authority as well as its token. */
  tls?: { cert?: string; key?: string; ca?: string };
  /** The way to the vessels, where there is a broker. */
  subscriber?: Subscriber;
}

export interface Server {
  url: string;
  close(): Promise<void>;
}

export async function startServer(store: Store, options: ServerOptions, log: Logger): Promise<Server> {
  const { host, port, tls } = options;
  const app = fastify({
    loggerInstance: log.child({}, { level: "warn" }),
    bodyLimit: MAX_BODY_BYTES,
    // A vessel resumes where it was cut off, so nothing is gained by waiting for an upload to end.
    forceCloseConnections: true,
    serverFactory(handler) {
      const limits = { requestTimeout: 0, keepAliveTimeout: SILENCE_MS };
      const server = tls
        ? createHttpsServer({ ...limits, ...tls, requestCert: tls.ca !== undefined }, handler)
        : createHttpServer(limits, handler);
      return server.setTimeout(SILENCE_MS);
    },
  });
  app.setErrorHandler<FastifyError>((error, request, reply) => {
    if (error instanceof ZodError) return reply.code(400).send(prettifyError(error));
    if (error.statusCode && error.statusCode < 500) return reply.code(error.statusCode).send(error.message);
    log.error(`${request.method} ${request.url} failed: ${error.message}`);
    return reply.code(500).send("The receiver failed. Its log says why.");
  });
  await app.register(vesselRoutes, { store });

  try {
    await app.listen({ host, port });
  } catch (error) {
    await app.close();
    throw new ShoreError(`The receiver cannot start (${reasonOf(error)}). Choose another --port or --host.`);
  }
  const bound = (app.server.address() as AddressInfo).port;
  const url = `${tls ? "https" : "http"}://${host.includes(":") ? `[${host}]` : host}:${bound}`;
  return { url, close: () => app.close() };
}
