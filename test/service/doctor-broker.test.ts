import { execFileSync } from "node:child_process";
import { chmodSync, existsSync, readdirSync, readFileSync } from "node:fs";
import path from "node:path";
import { connect, connectAsync } from "mqtt";
import { pino } from "pino";
import { expect, test } from "vitest";
import { shortId } from "../../adapters/destinations/mqtt/dialling.ts";
import { loadSettings } from "../../agent/cli/wiring/settings.ts";
import { loadDestinations } from "../../agent/cli/wiring/uplink.ts";
import { checkDestinations } from "../../agent/doctor/destinations.ts";
import { statusWithoutService } from "../../agent/service/status/status.ts";
import { freePort } from "../../scripts/src/local-shore.ts";
import { listen, runBroker, startBroker } from "../support/broker.ts";
import { ROOT } from "../support/cli.ts";
import { put, tempFolder } from "../support/folders.ts";
import { seededState } from "../support/outbox.ts";
import { startProxy } from "../support/proxy.ts";
import { VESSEL } from "../support/receiver.ts";
import { boxSettings, eventually, runService } from "./box.ts";

const SHIPPED = readFileSync(path.join(ROOT, "shore/mosquitto/acl"), "utf8");
const NO_EVENTS = SHIPPED.replace("pattern write deckwatch/%u/events\n", "");
const COMMANDS = `deckwatch/${VESSEL}/commands`;
const VESSEL_LOGIN = { username: VESSEL, password: "secret" };
const SHORE_LOGIN = { username: "_shore", password: "secret" };

/** Mosquitto as shipped: it names a session by its log-in, unless told not to. */
async function boxAndBroker(acl: string, { version = 5 as number | string, byLogin = true } = {}) {
  const [folder, port] = [tempFolder(), await freePort()];
  chmodSync(folder, 0o755);
  const passwords = put(folder, "passwords", `${VESSEL}:secret\n_shore:secret\n`);
  execFileSync("mosquitto_passwd", ["-U", passwords]);
  const rules = [`password_file ${passwords}`, `acl_file ${put(folder, "acl", acl)}`];
  const broker = await runBroker(
    [`listener ${port} 127.0.0.1`, `use_username_as_clientid ${byLogin}`, ...rules],
    port,
  );
  const proxy = await startProxy(broker.url);
  const box = boxSettings({
    state: seededState(1).state,
    uplink: { mqtt: { url: proxy.url, version, ...VESSEL_LOGIN } },
  });
  return { broker, proxy, box, check: () => checkOf(box) };
}

async function checkOf({ config, state }: ReturnType<typeof boxSettings>) {
  const settings = loadSettings({ config });
  const uplinks = {
    loadDestinations: () => loadDestinations(settings),
    storedStatus: (ledger) => statusWithoutService(ledger, settings.uplink, pino({ level: "silent" })),
  };
  return (await checkDestinations(state, uplinks, new AbortController().signal))[0];
}

async function connectedService(box: ReturnType<typeof boxSettings>) {
  const service = await runService(box);
  await eventually(async () => expect(await service.ask({ command: "status" })).toHaveProperty("broker"));
  return service;
}

const DENIED = {
  ok: false,
  detail: expect.stringMatching(new RegExp(`the broker denies publishing to deckwatch/${VESSEL}/events$`)),
  remedy: expect.stringContaining("access rules"),
};

test.each([5, "3.1.1"])("a topic that the broker denies is named, with version %s set", async (version) => {
  expect(await (await boxAndBroker(NO_EVENTS, { version })).check()).toMatchObject(DENIED);
});

test("the shipped rules pass, only true messages are sent, and the service's commands go on waiting", async () => {
  const { broker, check } = await boxAndBroker(SHIPPED);
  const session = { ...VESSEL_LOGIN, clientId: "service", clean: false };
  const earlier = await connectAsync(broker.url, session);
  await earlier.subscribeAsync(COMMANDS, { qos: 1 });
  await earlier.endAsync();
  const shore = await listen(broker.url, "deckwatch/#", { ...SHORE_LOGIN, protocolVersion: 5 });
  await shore.client.publishAsync(COMMANDS, "before", { qos: 1 });

  expect(await check()).toMatchObject({
    ok: true,
    detail: expect.stringContaining(
      "takes messages on events, status, results, and there is nothing yet to try reports, chain, review with",
    ),
  });
  await eventually(() =>
    expect(shore.heard.map(({ payload }) => payload)).toMatchObject([
      { kind: "sighting" },
      { online: false, state: "stopped" },
      { id: "doctor", state: "done" },
    ]),
  );

  await shore.client.publishAsync(COMMANDS, "after", { qos: 1 });
  const later = connect(broker.url, session);
  const commands: string[] = [];
  later.on("message", (_topic, payload) => commands.push(payload.toString()));
  await eventually(() => expect(commands).toEqual(["before", "after"])).finally(() => later.endAsync());
});

test("it leaves no session of its own behind, to gather commands", async () => {
  const { broker, check } = await boxAndBroker(SHIPPED, { byLogin: false });
  expect(await check()).toMatchObject({ ok: true });
  const again = await connectAsync(broker.url, {
    ...VESSEL_LOGIN,
    clientId: shortId(`deckwatch-${VESSEL}-doctor`),
    clean: false,
  });
  expect(again.connackPacket?.sessionPresent).toBe(false);
  await again.endAsync();
});

test("a connected service finds the denial over its own connection, and its status stays true", async () => {
  const { broker, proxy, box, check } = await boxAndBroker(NO_EVENTS);
  const shore = await listen(broker.url, `deckwatch/${VESSEL}/status`, SHORE_LOGIN);
  await connectedService(box);
  const before = await eventually(() => {
    expect(shore.heard).not.toEqual([]);
    return shore.heard.length;
  });
  expect(await check()).toMatchObject(DENIED);
  await eventually(() => expect(shore.heard.length).toBeGreaterThan(before));
  expect(shore.heard.filter(({ payload }) => payload.online !== true)).toEqual([]);
  expect(proxy.traffic.connections).toBe(1);
});

test("where the service speaks 3.1.1 under a log-in, it says that it cannot know", async () => {
  const { proxy, box, check } = await boxAndBroker(NO_EVENTS, { version: "3.1.1" });
  await connectedService(box);
  expect((await check())?.detail).toMatch(/whether it takes messages is not known.*stop the service/);
  expect(proxy.traffic.connections).toBe(1);
});

const PLUGIN = readdirSync("/usr/lib")
  .map((folder) => `/usr/lib/${folder}/mosquitto_dynamic_security.so`)
  .find((file) => existsSync(file));

test.runIf(PLUGIN)("a broker that refuses the subscription to commands is a fault", async () => {
  const folder = tempFolder();
  chmodSync(folder, 0o755);
  const rules = {
    defaultACLAccess: { publishClientSend: true, subscribe: false },
    clients: [],
    groups: [],
    roles: [],
  };
  const file = put(folder, "rules.json", JSON.stringify(rules));
  const { url } = await startBroker([`plugin ${PLUGIN}`, `plugin_opt_config_file ${file}`]);
  expect(await checkOf(boxSettings({ uplink: { mqtt: { url } } }))).toMatchObject({
    ok: false,
    detail: `${url}: the broker denies subscribing to ${COMMANDS}`,
  });
});
