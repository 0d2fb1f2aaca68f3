import { sql } from "kysely";
import { expect, onTestFinished, test } from "vitest";
import { plainLog } from "../../agent/cli/context.ts";
import { subscribe } from "../../shore/subscriber.ts";
import { listen, startBroker } from "../support/broker.ts";
import { sampleEvent } from "../support/outbox.ts";
import { startReceiver } from "../support/receiver.ts";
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
