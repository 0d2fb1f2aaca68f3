// What stands between a box and the receiver: reverse proxies, firewalls, web proxies and log-in pages.
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer, type IncomingMessage, request, type ServerResponse } from "node:http";
import { type AddressInfo, connect, Socket } from "node:net";
import { buffer } from "node:stream/consumers";
import { expect, onTestFinished, test, vi } from "vitest";
import { learntOf, saveLearnt } from "../../agent/ledger/outbox/link.ts";
import { backlog, enqueue } from "../../agent/ledger/outbox/outbox.ts";
import { findProgram } from "../../agent/platform/children.ts";
import { afterFailure, afterPass, sizingIn } from "../../agent/uplink/link/request-size.ts";
import { Setbacks } from "../../agent/uplink/sending/backoff.ts";
import { LocalServer } from "../../scripts/src/local-server.ts";
import { freePort } from "../../scripts/src/local-shore.ts";
import { makeCertificates } from "../support/certificates.ts";
import { put, tempFolder } from "../support/folders.ts";
import { noise, sampleEvent, seedEvent, seedEvents } from "../support/outbox.ts";
import { arrivedFiles, startReceiver } from "../support/receiver.ts";
import {
  drain,
  HURRIED,
  keepRunning,
  NEVER,
  openLedger,
  PATIENTLY,
  startMeddler,
  uplinkFor,
} from "./boat.ts";

type Refuse = (response: ServerResponse) => unknown;

/** Reads each request whole, as most reverse proxies do, and passes it on unless `objection` has one. */
async function startFront(
  target: string,
  objection: (request: IncomingMessage, body: Buffer) => Refuse | false,
) {
  const refused: number[] = [];
  const server = createServer(async (incoming, response) => {
    const body = await buffer(incoming);
    const refuse = objection(incoming, body);
    if (refuse) return refused.push(body.length) && refuse(response);
    const { method, headers, url } = incoming;
    request(target + url, { method, headers }, (answer) =>
      answer.pipe(response.writeHead(answer.statusCode ?? 502, answer.headers)),
    ).end(body);
  }).listen(0, "127.0.0.1");
  await once(server, "listening");
  onTestFinished(() => server.close().closeAllConnections());
  return { url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`, refused };
}

const page =
  (status: number, type = "text/html"): Refuse =>
  (response) =>
    response.writeHead(status, { "content-type": type }).end("No");

/** Never answers. The box's time limit then runs out at once, so that the test need not sit through it. */
function hanging(): Refuse {
  const timed = vi.spyOn(Socket.prototype, "setTimeout");
  onTestFinished(() => timed.mockRestore());
  return ({ socket }) =>
    (timed.mock.contexts as Socket[])
      .find(({ localPort }) => localPort === socket?.remotePort)
      ?.emit("timeout");
}

function seedLargeReport(ledger: ReturnType<typeof openLedger>) {
  const body = { day: "2025-03-26", note: noise("report", 5000).toString("hex") };
  enqueue(ledger, { kind: "report", subjectId: body.day, body });
}

test("behind nginx's defaults the service delivers a large clip, and after a restart it knows the limit", async () => {
  const [receiver, ledger, folder, port] = [
    await startReceiver(),
    openLedger(),
    tempFolder(),
    await freePort(),
  ];
  const paths = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map(
    (name) => `${name}_temp_path ${name};`,
  );
  const settings = `daemon off; master_process off; pid nginx.pid; error_log stderr notice; events {}
    http { access_log access.log; ${paths.join(" ")}
      server { listen 127.0.0.1:${port}; location / { proxy_pass ${receiver.https.url}; } } }`;
  const file = put(folder, "nginx.conf", settings);
  const nginx = new LocalServer(
    [findProgram("nginx") ?? "/usr/sbin/nginx", "-e", "stderr", "-p", folder, "-c", file],
    /getrlimit/,
  );
  onTestFinished(() => nginx.stop());
  await nginx.start();
  const refusals = () => readFileSync(`${folder}/access.log`, "utf8").split('" 413 ').length - 1;
  const uplink = { https: { ...receiver.https, url: `http://127.0.0.1:${port}` } };
  // As on a fast link that has just got the proxy.
  saveLearnt(ledger, "profile broadband", { up: { bytes: 4_000_000, relapses: 0, passes: 0 } });

  seedEvent(ledger, sampleEvent(0), { clip: 5_000_000 });
  const stop = keepRunning(await uplinkFor(ledger, uplink));
  await expect.poll(() => backlog(ledger), PATIENTLY).toEqual([]);
  await stop();
  const learntAfter = refusals();
  expect([1, 2]).toContain(learntAfter);

  seedEvent(ledger, sampleEvent(1), { clip: 3_000_000 });
  await drain(ledger, uplink);
  expect((await receiver.events()).map(arrivedFiles)).toEqual([["clip"], ["clip"]]);
  expect(refusals()).toBe(learntAfter);
});

test.each<[string, () => Refuse]>([
  ["413", () => page(413)],
  ["a firewall's 403", () => page(403)],
  ["504", () => page(504)],
  ["a reset", () => (response) => response.socket?.resetAndDestroy()],
  ["silence", hanging],
])(
  "where bodies over 3 kB get %s, events, a large report, a clip and resync's questions all pass",
  async (_, make) => {
    const [receiver, ledger, refuse] = [await startReceiver(), openLedger(), make()];
    const { url, refused } = await startFront(receiver.https.url, (_, body) => body.length > 3000 && refuse);
    seedEvents(ledger, 70);
    seedEvent(ledger, sampleEvent(70), { clip: 12_000 });
    seedLargeReport(ledger);
    const uplink = await uplinkFor(ledger, { https: { ...receiver.https, url } }, HURRIED);

    expect((await uplink.drain(NEVER)).destinations).toMatchObject([{ unsentItems: 0 }]);
    expect(await uplink.resync({}, NEVER)).toMatchObject([
      { checkedItems: 73, missingItems: 0, problem: null },
    ]);
    expect((await receiver.events()).flatMap(arrivedFiles)).toEqual(["clip"]);
    expect(refused.length).toBeLessThan(8);
  },
);

test("a limit that stays is tried ever more seldom, and one that is lifted is outgrown", () => {
  let sizing = sizingIn({}, "up");
  const failuresIn = (requests: number, limitBytes: number): number =>
    Array.from({ length: requests }).filter(() => {
      const { bytes } = sizing;
      const failed = bytes > limitBytes && afterFailure(sizing, { bytes, isCertain: false, carriedBytes: 0 });
      sizing = failed || afterPass(sizing, "up", bytes, 100);
      return failed;
    }).length;
  expect(failuresIn(10_000, 100_000)).toBeLessThan(5);
  expect(sizing.bytes).toBeGreaterThan(50_000);
  failuresIn(20_000, Infinity);
  expect(sizing.bytes).toBe(4_000_000);
});

test("a receiver that is down behind its proxy does not make requests smaller", async () => {
  const [receiver, ledger] = [await startReceiver(), openLedger()];
  const { url } = await startFront(receiver.https.url, () => page(502));
  seedEvents(ledger, 50);
  expect(
    (await drain(ledger, { https: { ...receiver.https, url } }, HURRIED)).destinations[0]?.problem,
  ).toMatch(/502/);
  expect(learntOf(ledger, "profile broadband")).toBeUndefined();
});

test("a receiver that takes no packed request is sent plain ones, and is not asked again by the next sync", async () => {
  const [receiver, ledger] = [await startReceiver(), openLedger()];
  const { url, refused } = await startFront(
    receiver.https.url,
    ({ headers }) => "content-encoding" in headers && page(400, "text/plain"),
  );
  for (const count of [10, 20]) {
    seedEvents(ledger, count);
    await drain(ledger, { https: { ...receiver.https, url }, profile: "satellite" });
    expect(await receiver.events()).toHaveLength(count);
  }
  expect(refused).toHaveLength(1);
});

test.each([
  ["says its length", { "content-length": 50_000_000 }],
  ["never ends", {}],
])("a log-in page that %s is dropped unread, and asked for once", async (_, headers) => {
  const [receiver, ledger] = [await startReceiver(), openLedger()];
  let requests = 0;
  const url = await startMeddler(receiver.https.url, (_, response) => {
    requests++;
    const pour = () => response.destroyed || response.write(Buffer.alloc(8000), () => setTimeout(pour, 5));
    response.writeHead(200, headers);
    pour();
  });
  seedEvents(ledger, 1);
  const { budget, destinations } = await drain(ledger, { https: { ...receiver.https, url } }, HURRIED);
  expect(destinations[0]?.problem).toMatch(/whether the network wants a log-in/);
  expect(requests).toBe(1);
  expect(budget.dayBytes).toBeLessThan(70_000);
});

test("failures that waste 5 kB of a dear link each cost under 200 kB a day", () => {
  const setbacks = new Setbacks();
  let tries = 0;
  for (let ms = 0; ms < 86_400_000; tries++)
    ms += Math.max(setbacks.note(new Error()), setbacks.thriftyMs(5000));
  expect(tries * 5000).toBeLessThan(200_000);
});

test("messages and files go through HTTPS_PROXY, whose refusal is named", async () => {
  const { ca, server } = makeCertificates();
  const tls = { cert: readFileSync(server.cert), key: readFileSync(server.key) };
  const [receiver, ledger] = [await startReceiver({ tls }), openLedger()];
  const asked = new Set<string | undefined>();
  const proxy = createServer().on("connect", ({ url, headers }, near: Socket) => {
    asked.add(url);
    if (headers["proxy-authorization"] !== `Basic ${btoa("boat:secret")}`)
      return near.end("HTTP/1.1 407 No\r\n\r\n");
    const far = connect(Number(new URL(receiver.https.url).port), "127.0.0.1");
    near.write("HTTP/1.1 200 OK\r\n\r\n");
    for (const end of [near, far]) end.on("error", () => {}).pipe(end === near ? far : near);
  });
  await once(proxy.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => {
    proxy.close();
    vi.unstubAllEnvs();
  });
  seedEvents(ledger, 1, { clip: 100_000 });
  const problemAs = async (password: string) => {
    vi.stubEnv("https_proxy", `http://boat:${password}@127.0.0.1:${(proxy.address() as AddressInfo).port}`);
    const https = { ...receiver.https, url: "https://shore.example", ca };
    return (await drain(ledger, { https })).destinations[0]?.problem;
  };

  expect(await problemAs("wrong")).toMatch(/^the proxy http:\/\/127[\d.:]+ \(https_proxy\) answered 407/);
  expect(await problemAs("secret")).toBeNull();
  expect((await receiver.events()).flatMap(arrivedFiles)).toEqual(["clip"]);
  expect([...asked]).toEqual(["shore.example:443"]);
});
