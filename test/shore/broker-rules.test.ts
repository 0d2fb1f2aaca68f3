import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import path from "node:path";
import { connectAsync } from "mqtt";
import { expect, test } from "vitest";
import { MESSAGE_TOPICS, topicOf } from "../../agent/protocol/topics.ts";
import { freePort } from "../../scripts/src/local-shore.ts";
import { HEARD_TOPICS } from "../../shore/receiving/handlers.ts";
import { listen, runBroker } from "../support/broker.ts";
import { makeCertificates } from "../support/certificates.ts";
import { ROOT } from "../support/cli.ts";
import { SETUPS } from "../support/fleet.ts";
import { put, tempFolder } from "../support/folders.ts";
import { seedEvents } from "../support/outbox.ts";
import { startReceiver, VESSEL } from "../support/receiver.ts";
import { drain, openLedger } from "../uplink/boat.ts";
import { PATIENTLY } from "./client.ts";

const TOPICS = [...new Set([...HEARD_TOPICS, ...Object.values(MESSAGE_TOPICS), "commands" as const])];
const SHORE = "_shore";

/** Mosquitto with the example's settings and rules. Only the folder and the ports are changed. */
async function startExample() {
  const [folder, { ca, server }] = [tempFolder(), makeCertificates()];
  const example = (name: string) => readFileSync(path.join(ROOT, "shore/mosquitto", name), "utf8");
  put(folder, "acl", example("acl"));
  put(folder, "cert.pem", readFileSync(server.cert));
  put(folder, "key.pem", readFileSync(server.key));
  const passwords = put(folder, "passwords", [VESSEL, "other", SHORE].map((name) => `${name}:pw\n`).join(""));
  execFileSync("mosquitto_passwd", ["-U", passwords]);
  const [vesselPort, shorePort] = [await freePort(), await freePort()];
  const settings = example("deckwatch.conf")
    .replaceAll("/etc/mosquitto/deckwatch", folder)
    .replace("listener 8883", `listener ${vesselPort} 127.0.0.1`)
    .replace("listener 1883", `listener ${shorePort}`);
  const shoreUrl = (await runBroker([settings], shorePort)).url.replace("//", `//${SHORE}:pw@`);
  const urlOf = (name: string) => (name === SHORE ? shoreUrl : `mqtts://${name}:pw@127.0.0.1:${vesselPort}`);
  const options = { ca: readFileSync(ca), protocolVersion: 5, reconnectPeriod: 0 } as const;
  return {
    ca,
    urlOf,
    options,
    join: (name: string, more = {}) => listen(urlOf(name), "#", { ...options, ...more }),
  };
}

test("a vessel writes only its own topics and hears only its own commands, which only shore writes", async () => {
  const { join } = await startExample();
  const parties = { [VESSEL]: await join(VESSEL), other: await join("other"), [SHORE]: await join(SHORE) };
  const accepted: string[] = [];
  for (const [from, { client }] of Object.entries(parties)) {
    for (const topic of [VESSEL, "other"].flatMap((vessel) => TOPICS.map((name) => topicOf(vessel, name)))) {
      await client.publishAsync(topic, JSON.stringify({ from }), { qos: 1 }).then(
        () => accepted.push(`${from} > ${topic}`),
        (error) => expect(error.message).toMatch(/Not authorized/),
      );
    }
  }

  const own = (vessel: string) =>
    TOPICS.filter((name) => name !== "commands").map((name) => `${vessel} > ${topicOf(vessel, name)}`);
  const command = (vessel: string) => `${SHORE} > ${topicOf(vessel, "commands")}`;
  expect(accepted).toEqual([...own(VESSEL), ...own("other"), command(VESSEL), command("other")]);
  const heard = () =>
    Object.values(parties).map(({ heard }) =>
      heard.map(({ topic, payload }) => `${payload.from} > ${topic}`),
    );
  await expect
    .poll(heard, PATIENTLY)
    .toEqual([[command(VESSEL)], [command("other")], [...own(VESSEL), ...own("other")]]);
});

test("nobody gets in without a password, and a vessel with another's client id does not displace it", async () => {
  const { urlOf, options, join } = await startExample();
  await expect(connectAsync(urlOf(VESSEL).replace(/\/\/.*@/, "//"), options)).rejects.toThrow(
    /Not authorized/,
  );
  const { heard } = await join(VESSEL, { clientId: VESSEL });
  await join("other", { clientId: VESSEL });
  await (await join(SHORE)).client.publishAsync(topicOf(VESSEL, "commands"), "{}", { qos: 1 });
  await expect.poll(() => heard, PATIENTLY).toHaveLength(1);
});

test.each(SETUPS)(
  "under the rules, the agent's events reach a receiver on $name",
  async ({ newEnvironment }) => {
    const [{ ca, urlOf, join }, ledger] = [await startExample(), openLedger()];
    const receiver = await startReceiver({ broker: urlOf(SHORE), environment: await newEnvironment() });
    seedEvents(ledger, 2);
    await drain(ledger, { mqtt: { url: urlOf(VESSEL), ca } });
    await expect.poll(receiver.events, PATIENTLY).toHaveLength(2);

    const { heard } = await join(VESSEL);
    await receiver.subscriber?.publish(VESSEL, "commands", { id: "7", command: "resync" });
    await expect.poll(() => heard, PATIENTLY).toMatchObject([{ payload: { id: "7" } }]);
  },
);
