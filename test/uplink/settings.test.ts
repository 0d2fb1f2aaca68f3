import { describe, expect, test, vi } from "vitest";
import { loadSettings } from "../../agent/cli/wiring/settings.ts";
import { loadDestinations } from "../../agent/cli/wiring/uplink.ts";
import { readSecret, readTls } from "../../agent/uplink/endpoint.ts";
import { wantsPreviews } from "../../agent/uplink/link/profiles.ts";
import { startBroker } from "../support/broker.ts";
import { makeCertificates } from "../support/certificates.ts";
import { put, settingsFile, tempFolder } from "../support/folders.ts";
import { seedEvents } from "../support/outbox.ts";
import { startReceiver } from "../support/receiver.ts";
import { drain, openLedger } from "./boat.ts";

const load = (uplink: object) => loadSettings({ config: settingsFile({ uplink }) });
const https = (url: string, more = {}) => ({ https: { url, token: "t", ...more } });
const satellite = (terms: object) => ({ profiles: { satellite: terms } });

test.each([
  [https("http://shore.example"), /line 4: uplink.https.url: http:\/\/ is not encrypted.*allowPlain/],
  [https("http://127.0.0.1.example"), /not encrypted/],
  [https("shore.example:443"), /write it like https:\/\/shore.example/],
  [{ https: { url: "https://shore.example" } }, /uplink.https.token: give it as text/],
  [{ mqtt: { url: "mqtt://broker.example" } }, /mqtt:\/\/ is not encrypted/],
  [{ mqtt: { url: "https://broker.example" } }, /write it like mqtts:/],
  [{ mqtt: { url: "mqtts://broker.example", pasword: "x" } }, /unknown key "uplink.mqtt.pasword"/],
  [{ profile: "pigeon" }, /uplink.profile: choose one of satellite, cellular, broadband/],
  [satellite({ dailyBytes: "1,5 MB" }), /dailyBytes: write it like 500 kB/],
  [satellite({ dailyBytes: "8 Mb" }), /dailyBytes: write it like 500 kB/],
  [satellite({ windows: [{ start: "02:00", minutes: 30 }] }), /start: write five cron fields/],
])("%j is refused with its cause", (uplink, message) => {
  expect(() => load(uplink)).toThrow(message);
});

test.each([
  https("http://localhost:8080"),
  https("http://[::1]:8080"),
  https("http://shore.example", { allowPlain: true }),
])("plain text is allowed in %j", (uplink) => {
  expect(load(uplink).uplink).toMatchObject(uplink);
});

test.each([
  [1234, 1234],
  ["1234", 1234],
  ["500 kB", 500_000],
  ["500KB", 500_000],
  ["1.5 GB", 1_500_000_000],
  ["2 MiB", 2_097_152],
  ["20 mb", 20_000_000],
])("a budget of %j is %i bytes", (dailyBytes, bytes) => {
  expect(load(satellite({ dailyBytes })).uplink.profiles.satellite?.dailyBytes).toBe(bytes);
});

test("previews are wanted only where a profile in use sends them in place of clips", () => {
  const settings = [{}, { profile: "satellite" }, { profile: "cellular" }, satellite({ files: ["preview"] })];
  expect(settings.map((uplink) => wantsPreviews(load(uplink).uplink))).toEqual([false, false, true, true]);
});

test("a broker needs the vessel's name", async () => {
  await expect(loadDestinations(load({ mqtt: { url: "mqtt://localhost" } }))).rejects.toThrow(/vessel: NAME/);
});

describe("secrets", () => {
  test("they come from the environment, or from a file however it was saved", () => {
    vi.stubEnv("DECKWATCH_TEST_TOKEN", "abc");
    const file = put(tempFolder(), "token", Buffer.from("\ufeffabc\r\n", "utf16le"));
    expect([{ env: "DECKWATCH_TEST_TOKEN" }, { file }].map((secret) => readSecret(secret, "token"))).toEqual([
      "abc",
      "abc",
    ]);
  });

  test("a missing one troubles only the commands that send", async () => {
    const settings = load(https("https://shore.example", { token: { env: "DECKWATCH_TEST_UNSET" } }));
    await expect(loadDestinations(settings)).rejects.toThrow(
      /https.token: the variable DECKWATCH_TEST_UNSET is not set/,
    );
  });
});

describe("TLS", () => {
  const { ca, server, client } = makeCertificates();

  test("a private authority and a client certificate work, and each is needed", async () => {
    const receiver = await startReceiver({ tls: readTls({ ca, ...server }) });
    const broker = await startBroker([
      `cafile ${ca}`,
      `certfile ${server.cert}`,
      `keyfile ${server.key}`,
      "require_certificate true",
    ]);
    const ledger = openLedger();
    seedEvents(ledger, 1, { clip: 100_000 });
    async function problemsWith(tls: object) {
      const mqtt = { url: broker.url.replace("mqtt:", "mqtts:"), ...tls };
      const { destinations } = await drain(ledger, { mqtt, https: { ...receiver.https, ...tls } });
      return destinations.map(({ problem }) => problem);
    }
    const both = (pattern: RegExp) => [expect.stringMatching(pattern), expect.stringMatching(pattern)];
    expect(await problemsWith(client)).toEqual(both(/not trusted.*check the ca setting/));
    expect(await problemsWith({ ca })).toEqual(both(/certificate required|connection was cut/));
    expect(await problemsWith({ ca, ...client })).toEqual([null, null]);
  });

  test("wrong files are named before anything connects", () => {
    expect(() => readTls({ ca: server.key })).toThrow(/shore.key is not a certificate/);
    expect(() => readTls({ cert: client.cert })).toThrow(/Give both/);
    expect(() => readTls({ cert: client.cert, key: server.key })).toThrow(
      /are not a PEM certificate and its/,
    );
    expect(() => readTls({ ca: `${ca}.old` })).toThrow(/cannot be read: it does not exist/);
  });
});
