import { createServer as createHttpServer, type IncomingMessage } from "node:http";
import { createServer as createHttpsServer } from "node:https";
import type { AddressInfo } from "node:net";
import { type FastifyBaseLogger, type FastifyError, fastify } from "fastify";
import type { Logger } from "pino";
import { prettifyError, ZodError } from "zod";
import { reasonOf, ShoreError } from "./errors.ts";
import { Health, monitor } from "./monitoring.ts";
import { MAX_BODY_BYTES } from "./receiving/messages.ts";
import type { Subscriber } from "./receiving/subscriber.ts";
import { vesselRoutes } from "./receiving/vessel-routes.ts";
import type { ReviewParts } from "./review/parts.ts";
import { reviewRoutes } from "./review/routes/routes.ts";
import type { Store } from "./store/store.ts";

const REQUESTS_PER_SECOND = 200;
/** A link that drops silently leaves its connection open. Only idle time is limited, to spare slow links. */
const IDLE_TIMEOUT_MS = 120_000;

export interface ServerOptions {
  host: string;
  port: number;
  /** PEM text. With `ca`, a client has to show a certificate from that authority as well as its token. */
  tls?: { cert?: string; key?: string; ca?: string };
  /** Sends commands to the vessels, where there is a broker. */
  subscriber?: Subscriber;
  /** The rate limit for each vessel. */
  requestsPerSecond?: number;
  metricsToken?: string;
  /** Addresses and networks of proxies, whose X-Forwarded headers are believed. */
  trustProxy?: string[];
  /** What the review page needs beyond the store, or in its place. */
  review?: Partial<ReviewParts>;
}

interface Server {
  url: string;
  close(): Promise<void>;
}

/** Whether a refused request is still sending more than is worth reading to keep its connection. */
function isFlooding({ complete, headers }: IncomingMessage): boolean {
  return !complete && ("transfer-encoding" in headers || Number(headers["content-length"]) > MAX_BODY_BYTES);
}

export async function startServer(store: Store, options: ServerOptions, log: Logger): Promise<Server> {
  const { host, port, tls } = options;
  const app = fastify({
    loggerInstance: log.child({}, { level: "warn" }) as FastifyBaseLogger,
    trustProxy: options.trustProxy,
    bodyLimit: MAX_BODY_BYTES,
    // A vessel resumes where it was cut off, so nothing is gained by waiting for an upload to end.
    forceCloseConnections: true,
    serverFactory(handler) {
      const limits = {
        requestTimeout: 0,
        headersTimeout: IDLE_TIMEOUT_MS,
        keepAliveTimeout: IDLE_TIMEOUT_MS,
      };
      const server = tls
        ? createHttpsServer({ ...limits, ...tls, requestCert: tls.ca !== undefined }, handler)
        : createHttpServer(limits, handler);
      return server.setTimeout(IDLE_TIMEOUT_MS);
    },
  });
  const health = new Health(store);
  app.addHook("onSend", (request, reply, _payload, done) => {
    if (isFlooding(request.raw)) reply.header("connection", "close");
    done();
  });
  app.setErrorHandler<FastifyError>(async (error, request, reply) => {
    if (error instanceof ZodError) return reply.code(400).send(prettifyError(error));
    if (error.statusCode && error.statusCode < 500) return reply.code(error.statusCode).send(error.message);
    log.error(`${request.method} ${request.url} failed: ${reasonOf(error)}`);
    const { status, text } = await health.failure();
    return reply.code(status).send(text);
  });
  const { subscriber, metricsToken, requestsPerSecond = REQUESTS_PER_SECOND } = options;
  const counts = { stored: 0, refused: 0 };
  monitor(app, { health, httpMessages: counts, subscriber, metricsToken });
  await app.register(vesselRoutes, { store, health, counts, requestsPerSecond });
  await app.register(reviewRoutes, {
    database: store.database,
    files: store.files,
    courier: subscriber?.courier,
    ...options.review,
  });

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
