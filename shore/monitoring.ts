// The receiver's health check and Prometheus metrics.
import { createHash, timingSafeEqual } from "node:crypto";
import type { FastifyInstance } from "fastify";
import { Counter, collectDefaultMetrics, Gauge, Histogram, Registry } from "prom-client";
import { reasonOf, withTimeout } from "./errors.ts";
import type { Subscriber } from "./receiving/subscriber.ts";
import { bearerToken } from "./receiving/vessels.ts";
import type { Store } from "./store/store.ts";

export interface MessageCounts {
  stored: number;
  refused: number;
}

interface Monitored {
  health: Health;
  httpMessages: MessageCounts;
  subscriber?: Subscriber;
  /** Without a token, there is no metrics route. */
  metricsToken?: string;
}

const HEALTH_TIMEOUT_MS = 5000;
/** /health needs no token, so its result is cached for this long to spare the store. */
const HEALTH_CACHE_MS = 1000;

/** Adds /health and Prometheus's /metrics. Call it before adding the routes that are to be measured. */
export function monitor(app: FastifyInstance, monitored: Monitored): void {
  const { health, subscriber, metricsToken } = monitored;

  // A broker that is down leaves the replica healthy, since vessels then turn to HTTPS.
  app.get("/health", async (_request, reply) => {
    const problem = await health.problem();
    if (problem) app.log.warn(`The store cannot be reached: ${problem}.`);
    reply.code(problem ? 503 : 200).header("cache-control", "no-store");
    return { store: !problem, broker: subscriber?.connected ?? null };
  });

  if (metricsToken === undefined) return;
  const registry = measure(app, monitored);
  app.get("/metrics", async ({ headers }, reply) => {
    if (!isSame(bearerToken(headers.authorization) ?? "", metricsToken)) {
      return reply.code(401).header("www-authenticate", "Bearer").send("Give the metrics token.");
    }
    return reply.type(registry.contentType).send(await registry.metrics());
  });
}

/** Whether the database and the files can be reached. */
export class Health {
  private latest: Promise<string | undefined> | undefined;

  constructor(private readonly store: Store) {}

  /** What is wrong, if anything. The text is only for the log, since it may name hosts. */
  problem(): Promise<string | undefined> {
    this.latest ??= this.try().finally(() => {
      setTimeout(() => {
        this.latest = undefined;
      }, HEALTH_CACHE_MS).unref();
    });
    return this.latest;
  }

  /**
   * The response to a request that failed. A vessel counts a 500 against the item that it sent, and in the
   * end sets the item aside. After a 503 it only waits and retries.
   */
  async failure(): Promise<{ status: number; text: string }> {
    return (await this.try()) === undefined
      ? { status: 500, text: "The receiver failed. Its log says why." }
      : { status: 503, text: "The receiver cannot reach its storage." };
  }

  private try(): Promise<string | undefined> {
    const { database, files } = this.store;
    const checks = Promise.all([database.selectFrom("receiver").select("name").execute(), files.check()]);
    return withTimeout(checks, HEALTH_TIMEOUT_MS, "it did not answer in time").then(
      () => undefined,
      reasonOf,
    );
  }
}

function isSame(given: string, secret: string): boolean {
  const digest = (text: string) => createHash("sha256").update(text).digest();
  return timingSafeEqual(digest(given), digest(secret));
}

// No label names a vessel: a large fleet would make too many series.
function measure(app: FastifyInstance, { health, httpMessages, subscriber }: Monitored): Registry {
  const registry = new Registry();
  const registers = [registry];
  collectDefaultMetrics({ register: registry });

  const requests = new Histogram({
    name: "deckwatch_http_request_seconds",
    help: "Time taken to answer HTTP requests.",
    labelNames: ["method", "route", "status"],
    buckets: [0.01, 0.05, 0.25, 1, 5, 30],
    registers,
  });
  app.addHook("onResponse", async ({ method, routeOptions }, { statusCode: status, elapsedTime }) => {
    requests.observe({ method, route: routeOptions.url ?? "unknown", status }, elapsedTime / 1000);
  });

  new Counter({
    name: "deckwatch_messages_total",
    help: "Messages from vessels, repeats included.",
    labelNames: ["via", "outcome"],
    registers,
    collect() {
      this.reset();
      for (const [via, counts] of Object.entries({ http: httpMessages, mqtt: subscriber?.counts })) {
        for (const [outcome, count] of Object.entries(counts ?? {})) this.inc({ via, outcome }, count);
      }
    },
  });

  new Gauge({
    name: "deckwatch_up",
    help: "1 if the receiver can reach this part, and 0 if not.",
    labelNames: ["part"],
    registers,
    async collect() {
      this.set({ part: "store" }, Number((await health.problem()) === undefined));
      if (subscriber) this.set({ part: "broker" }, Number(subscriber.connected));
    },
  });
  return registry;
}
