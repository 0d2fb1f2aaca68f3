// Vessels send events to two replicas, and one is killed midway:
// scripts/bench fleet [--vessels 200] [--events 100000]
import { mkdtempSync, rmSync } from "node:fs";
import os from "node:os";
import path from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { parseArgs } from "node:util";
import { sql } from "kysely";
import { fleetFrom } from "../../../agent/cli/shore/environment.ts";
import { LEASE_MS } from "../../../shore/fleet/leases.ts";
import { addVessel } from "../../../shore/receiving/vessels.ts";
import { addReviewer, newSecret } from "../../../shore/review/reviewers.ts";
import { listEvents } from "../../../shore/store/events.ts";
import { openStore, type Store } from "../../../shore/store/store.ts";
import { startFleetServers } from "../local-fleet.ts";
import { freePort, type Server, startBroker, startReceiver } from "../local-shore.ts";
import { eventsOf, sendByHttp, sendByMqtt } from "./fleet-vessels.ts";
import { timePageQueries } from "./review-queries.ts";

const STALLED_MS = 6 * LEASE_MS;

interface Rig {
  store: Store;
  brokerUrl: string;
  victim: Server;
  survivor: Server;
}

/** Resolves once this many events are stored, or no more are coming. */
async function awaitStored({ database }: Store, wanted: number): Promise<number> {
  const query = database.selectFrom("events").select(({ fn }) => fn.countAll<number>().as("count"));
  for (let [stored, grewAtMs] = [0, performance.now()]; ; await sleep(Math.max(20, wanted / 200))) {
    const { count } = await query.executeTakeFirstOrThrow();
    if (count > stored) [stored, grewAtMs] = [count, performance.now()];
    if (stored >= wanted || performance.now() - grewAtMs > STALLED_MS) return stored;
  }
}

/**
 * Half the vessels use MQTT and half HTTP, and half of those begin with the replica that is killed.
 * HTTP is the quicker, so the events go in two waves, and the kill finds both under way in the second.
 */
async function deliver({ store, brokerUrl, victim, survivor }: Rig, vessels: string[], events: object[]) {
  const tokens = await Promise.all(vessels.map((vessel) => addVessel(store.database, vessel)));
  const sendAll = (wave: object[]) =>
    Promise.all(
      vessels.map(async (vessel, index) => {
        if (index % 2) return sendByMqtt(brokerUrl, vessel, wave).then(() => 0);
        const urls = index % 4 ? [survivor.url, victim.url] : [victim.url, survivor.url];
        return sendByHttp(urls, tokens[index] ?? "", wave);
      }),
    );
  const [total, half] = [vessels.length * events.length, events.length >> 1];
  const beganMs = performance.now();
  await sendAll(events.slice(0, half));
  const midway = await awaitStored(store, vessels.length * half);
  const killing = awaitStored(store, midway + total / 100).finally(() => victim.stop("SIGKILL"));
  const [killedAtEvents, failures] = await Promise.all([killing, sendAll(events.slice(half))]);
  await awaitStored(store, total);
  const seconds = Math.round(performance.now() - beganMs) / 1000;
  const requestsRepeated = failures.reduce((sum, count) => sum + count, 0);
  return { killedAtEvents, requestsRepeated, seconds, eventsPerSecond: Math.round(total / seconds) };
}

async function audit(store: Store, vessels: string[], events: { id: string }[]) {
  const unseen = new Set(vessels.flatMap((vessel) => events.map(({ id }) => `${vessel} ${id}`)));
  let doubled = 0;
  for await (const { vessel, id } of listEvents(store, {}, { fetchFiles: false })) {
    if (!unseen.delete(`${vessel} ${id}`)) doubled++;
  }
  const size = sql<{ bytes: number }>`SELECT pg_total_relation_size('events') AS bytes`;
  const bytes = (await size.execute(store.database)).rows[0]?.bytes ?? 0;
  return { lost: unseen.size, doubled, bytesPerEvent: Math.round(bytes / vessels.length / events.length) };
}

async function timePage({ store, survivor }: Rig): Promise<Record<string, number>> {
  const account = { name: "bench", password: newSecret() };
  await addReviewer(store.database, account);
  return timePageQueries(survivor.url, account, "vessel-0");
}

async function withRig(work: (rig: Rig) => Promise<void>): Promise<void> {
  const folder = mkdtempSync(path.join(os.tmpdir(), "deckwatch-bench-"));
  const undo: (() => unknown)[] = [() => rmSync(folder, { recursive: true, force: true })];
  try {
    const servers = await startFleetServers({ durable: true });
    undo.push(servers.remove);
    const broker = await startBroker(folder, await freePort(), ["max_queued_messages 1000000"]);
    undo.push(broker.stop);
    const environment = await servers.newEnvironment();
    const store = await openStore(folder, { create: true, fleet: fleetFrom(environment) });
    undo.push(store.close);
    const startReplica = async (name: string) => {
      const replica = await startReceiver(path.join(folder, name), 0, broker.url, environment);
      undo.push(replica.stop);
      return replica;
    };
    await work({
      store,
      brokerUrl: broker.url,
      victim: await startReplica("a"),
      survivor: await startReplica("b"),
    });
  } finally {
    for (const step of undo.reverse()) await step();
  }
}

const { values } = parseArgs({
  options: { vessels: { type: "string", default: "200" }, events: { type: "string", default: "100000" } },
});
const [vesselCount, eventCount] = [Number(values.vessels), Number(values.events)];
if (!(vesselCount >= 1 && eventCount >= 1))
  throw new Error("--vessels and --events take a number, 1 or more.");
const vessels = Array.from({ length: vesselCount }, (_, index) => `vessel-${index}`);
const events = eventsOf(Math.ceil(eventCount / vessels.length));

await withRig(async (rig) => {
  const delivery = await deliver(rig, vessels, events);
  const found = await audit(rig.store, vessels, events);
  console.table({ vessels: vessels.length, events: vessels.length * events.length, ...delivery, ...found });
  console.log("The review page's queries, median milliseconds:");
  console.table(await timePage(rig));
  process.exitCode = found.lost + found.doubled === 0 ? 0 : 1;
});
