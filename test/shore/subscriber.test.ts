import { sql } from "kysely";
import { connect, type IClientOptions } from "mqtt";
import { describe, expect, onTestFinished, test } from "vitest";
import { plainLog } from "../../agent/cli/wiring/process.ts";
import { subscribe } from "../../shore/receiving/subscriber.ts";
import { listen, startBroker } from "../support/broker.ts";
import { SETUPS } from "../support/fleet.ts";
import { sampleEvent } from "../support/outbox.ts";
import { startReceiver, startReplica } from "../support/receiver.ts";
import { PATIENTLY } from "./client.ts";

async function setUpBroker() {
  const broker = await startBroker();
  const receiver = await startReceiver({ broker: broker.url });
  async function publish(payload: unknown, vessel = "example-1") {
    const { client } = await listen(broker.url, "nothing");
    await client.publishAsync(`deckwatch/${vessel}/events`, JSON.stringify(payload), { qos: 1 });
    await client.endAsync();
  }
  return { broker, receiver, publish };
}

test("what is published while the receiver is away arrives on its return", async () => {
  const { broker, receiver, publish } = await setUpBroker();
  await receiver.subscriber?.close();
  await publish(sampleEvent(0));
  const returned = await subscribe(receiver.store, broker, plainLog());
  onTestFinished(() => returned.close());
  await expect.poll(receiver.events, PATIENTLY).toHaveLength(1);
});

describe.each(SETUPS)("on $name", ({ newEnvironment }) => {
  test("what the broker kept for an earlier release's long client id arrives, and that session is ended", async () => {
    const [broker, { store, events }] = [
      await startBroker(),
      await startReplica({ environment: await newEnvironment() }),
    ];
    const id = "0123456789abcdef01234567";
    await store.database.insertInto("receiver").values({ name: "id", value: id }).execute();
    const old = { clientId: `deckwatch-shore-${id}-0`, clean: false };
    const filter = `${store.shared ? `$share/deckwatch-shore-${id}/` : ""}deckwatch/+/events`;
    await (await listen(broker.url, filter, old)).client.endAsync();
    const { client } = await listen(broker.url, "nothing");
    for (let index = 0; index < 50; index++)
      await client.publishAsync("deckwatch/example-1/events", JSON.stringify(sampleEvent(index)), { qos: 1 });

    const ids = new Set<string | undefined>();
    const noting = (url: string, options: IClientOptions) => {
      ids.add(options.clientId);
      return connect(url, options);
    };
    const upgraded = await subscribe(store, { url: broker.url, connect: noting }, plainLog());
    onTestFinished(() => upgraded.close());
    const names = () =>
      store.database.selectFrom("receiver").select("name").where("name", "=", "id").execute();
    await expect.poll(names, PATIENTLY).toEqual([]);
    expect(await events()).toHaveLength(50);
    expect([...ids]).toEqual([expect.stringMatching(/^.{1,23}$/), old.clientId]);
    expect((await listen(broker.url, "nothing", old)).client.connackPacket?.sessionPresent).toBe(false);
  });
});

test("a message is not acknowledged until it is stored", async () => {
  const { receiver, publish } = await setUpBroker();
  await sql`PRAGMA query_only = ON`.execute(receiver.store.database);
  await publish(sampleEvent(0));
  await expect.poll(() => receiver.logged.join(), PATIENTLY).toMatch(/readonly/);
  await sql`PRAGMA query_only = OFF`.execute(receiver.store.database);
  await expect.poll(receiver.events, PATIENTLY).toHaveLength(1);
});

test("wrong messages are logged, and block nothing", async () => {
  const { receiver, publish } = await setUpBroker();
  await publish("hello");
  await publish(sampleEvent(0), "two words");
  await publish(sampleEvent(1), "no-token");
  await expect.poll(receiver.events, PATIENTLY).toMatchObject([{ id: "event-1", vessel: "no-token" }]);
  expect(receiver.logged).toEqual([
    expect.stringMatching(/expected object/),
    expect.stringMatching(/not a vessel's name/),
  ]);
});

test("it subscribes again to a broker that has lost its sessions", async () => {
  const { broker, receiver, publish } = await setUpBroker();
  await broker.stop("SIGKILL");
  await expect.poll(() => receiver.logged.join(), PATIENTLY).toMatch(/Not receiving/);
  await broker.start();
  await expect.poll(() => receiver.logged.at(-1), PATIENTLY).toMatch(/Receiving from the broker again/);
  await publish(sampleEvent(0));
  await expect.poll(receiver.events, PATIENTLY).toHaveLength(1);
});
