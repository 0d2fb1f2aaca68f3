import { expect, test, vi } from "vitest";
import { RECEIPT_HEADER, ROUTES } from "../../agent/protocol/routes.ts";
import { LEASE_MS, Leases } from "../../shore/fleet/leases.ts";
import { listen, startBroker } from "../support/broker.ts";
import { fleetEnvironment, fleetServers } from "../support/fleet.ts";
import { sampleEvent } from "../support/outbox.ts";
import { startReceiver, startReplica, VESSEL } from "../support/receiver.ts";
import { CHUNK, clientFor, PATIENTLY, SHA256, TRACKS, UPLOAD } from "./client.ts";

/** They start together, and so race to create the schema. */
async function twoReplicas(broker?: string) {
  const options = { environment: await fleetEnvironment(), broker, metricsToken: "scraper" };
  const [first, second] = await Promise.all([startReceiver(options), startReplica(options)]);
  const viaSecond = clientFor({ ...first.https, url: second.server.url });
  return { first, second, viaFirst: clientFor(first.https), viaSecond };
}

test("an upload begun on one replica finishes on another", async () => {
  const { first, viaFirst, viaSecond } = await twoReplicas();
  await viaFirst.create();
  await viaFirst.patch(0, TRACKS.subarray(0, 400));
  await first.server.close();
  expect((await viaSecond.call("HEAD", UPLOAD)).headers.get("upload-offset")).toBe("400");
  expect((await viaSecond.patch(400, TRACKS.subarray(400))).headers.get(RECEIPT_HEADER)).toBe(SHA256);
  expect(await first.store.database.selectFrom("upload_parts").selectAll().execute()).toEqual([]);
});

test("a request that lingers on one replica cannot spoil what another has taken since", async () => {
  const { first, viaFirst, viaSecond } = await twoReplicas();
  await viaFirst.create();
  const write = vi.spyOn(first.store.files.uploads, "write");
  const lingering = viaFirst.begin("PATCH", UPLOAD, { ...CHUNK, "upload-offset": 0, "content-length": 300 });
  lingering.write(TRACKS.subarray(0, 100));
  await vi.waitUntil(() => write.mock.calls.length > 0, PATIENTLY);
  await viaSecond.patch(0, TRACKS.subarray(0, 400));
  const late = new Promise((resolve) => lingering.end(TRACKS.subarray(100, 300)).on("response", resolve));
  expect(await late).toMatchObject({ statusCode: 409 });
  expect((await viaFirst.patch(400, TRACKS.subarray(400))).headers.get(RECEIPT_HEADER)).toBe(SHA256);
});

test("replicas divide the broker's messages, and one takes over the share of another that has gone", async () => {
  const broker = await startBroker();
  const { first, second } = await twoReplicas(broker.url);
  const { client } = await listen(broker.url, "nothing");
  async function publishTen(from: number) {
    for (let index = from; index < from + 10; index++) {
      await client.publishAsync(`deckwatch/${VESSEL}/events`, JSON.stringify(sampleEvent(index)), { qos: 1 });
    }
  }
  await publishTen(0);
  await expect
    .poll(() => [first, second].map(({ subscriber }) => subscriber?.counts.stored), PATIENTLY)
    .toEqual([5, 5]);
  await first.subscriber?.close();
  await publishTen(10);
  await expect.poll(second.events, PATIENTLY).toHaveLength(20);
});

test("a dead replica's session is adopted, and handed to the next replica that starts", async () => {
  const { database } = (await startReplica({ environment: await fleetEnvironment() })).store;
  const [dead, survivor, next] = [new Leases(database), new Leases(database), new Leases(database)];
  expect([await dead.renew(0), await survivor.renew(0)]).toEqual([[0], [1]]);
  expect(await survivor.renew(LEASE_MS)).toEqual([1]);
  const laterMs = LEASE_MS + 1;
  expect(await survivor.renew(laterMs)).toEqual([0, 1]);
  expect([await next.renew(laterMs), await survivor.renew(laterMs)]).toEqual([[0], [1]]);
  expect(await dead.renew(laterMs)).toEqual([2]);
});

test.each(["postgres", "s3"] as const)(
  "while %s is down, vessels are told to wait and the replica is unhealthy; then it recovers",
  async (name) => {
    const [{ first, viaFirst }, servers] = [await twoReplicas(), await fleetServers()];
    const health = async () => (await fetch(`${first.https.url}/health`)).status;
    const upload = () => viaFirst.create(SHA256, TRACKS.length, TRACKS);
    await servers[name].stop();
    const outage = [await health(), (await upload()).status, (await viaFirst.call("HEAD", UPLOAD)).status];
    await servers[name].start();
    expect(outage).toEqual([503, 503, 503]);
    await expect.poll(health, PATIENTLY).toBe(200);
    expect((await upload()).headers.get(RECEIPT_HEADER)).toBe(SHA256);
    expect(first.logged.join()).toMatch(/The store cannot be reached/);
    expect(first.logged.join()).not.toContain(new URL(servers.postgres.url).password);
  },
);

test("the metrics count messages and requests, and name no vessel", async () => {
  const { first, viaFirst } = await twoReplicas((await startBroker()).url);
  await viaFirst.post(ROUTES.messages, { messages: [{ kind: "event", body: sampleEvent(0) }, {}] });
  await viaFirst.create();
  const text = await (await clientFor({ ...first.https, token: "scraper" }).call("GET", "/metrics")).text();
  expect(text.split("\n")).toEqual(
    expect.arrayContaining([
      'deckwatch_messages_total{via="http",outcome="stored"} 1',
      'deckwatch_messages_total{via="http",outcome="refused"} 1',
      'deckwatch_http_request_seconds_count{method="POST",route="/v1/uploads",status="201"} 1',
      'deckwatch_up{part="store"} 1',
      'deckwatch_up{part="broker"} 1',
    ]),
  );
  expect(text).not.toContain(VESSEL);
  expect(await (await fetch(`${first.https.url}/health`)).json()).toEqual({ store: true, broker: true });
});
