import { once } from "node:events";
import { expect, test } from "vitest";
import { ROUTES, VESSEL_HEADER } from "../../agent/protocol/routes.ts";
import { sampleEvent, seedEvents } from "../support/outbox.ts";
import { arrivedFiles, startReceiver, VESSEL } from "../support/receiver.ts";
import { drain, openLedger } from "../uplink/boat.ts";
import { clientFor, SHA256, TRACKS, twoVessels, UPLOAD } from "./client.ts";

const VESSEL_ROUTES = [...Object.values({ ...ROUTES, weights: `${ROUTES.weights}/${SHA256}` }), UPLOAD];
const METHODS = ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"];

test.each(VESSEL_ROUTES)("%s refuses no token, an unknown one and another vessel's", async (route) => {
  const { receiver, vessel, other } = await twoVessels();
  await vessel.create(SHA256, TRACKS.length, TRACKS);
  const stranger = clientFor({ ...receiver.https, token: "dw_0" });
  const outcomes = new Set<string>();
  for (const method of METHODS) {
    const answers = await Promise.all([
      fetch(receiver.https.url + route, { method }),
      stranger.call(method, route),
      other.call(method, route, { [VESSEL_HEADER]: VESSEL }),
    ]);
    outcomes.add(answers.map(({ status }) => status).join());
  }
  // 404 is for a method that the route does not have.
  expect(outcomes).toEqual(new Set(["401,401,403", "404,404,404"]));
});

test("a vessel's token does not open the metrics", async () => {
  const { receiver, vessel } = await twoVessels({ metricsToken: "scraper" });
  const answers = [await fetch(`${receiver.https.url}/metrics`), await vessel.call("GET", "/metrics")];
  expect(answers.map(({ status }) => status)).toEqual([401, 401]);
});

test("requests of the wrong form or size are refused as such", async () => {
  const { vessel } = await twoVessels();
  const answers = await Promise.all([
    vessel.create("not a hash"),
    vessel.create(SHA256, 1e12),
    vessel.create(SHA256, 10, TRACKS),
    vessel.call("HEAD", `${ROUTES.uploads}/clip.mp4`),
    vessel.post(ROUTES.messages, { events: [] }),
    vessel.post(ROUTES.messages, { messages: Array(1001).fill({}) }),
    vessel.call("POST", ROUTES.messages, { "content-type": "application/json" }, "{"),
  ]);
  expect(answers.map(({ status }) => status)).toEqual([400, 413, 413, 404, 400, 400, 400]);
});

test.each([
  [413, {}],
  [401, { authorization: "" }],
])(
  "a gigabyte that is announced gets %i before it is sent, and the line is closed",
  async (status, headers) => {
    const { vessel } = await twoVessels();
    const announced = { "content-type": "application/json", "content-length": 1e9 };
    const request = vessel.begin("POST", ROUTES.messages, { ...announced, ...headers });
    request.flushHeaders();
    const [response] = await once(request, "response");
    expect(response).toMatchObject({ statusCode: status, headers: { connection: "close" } });
  },
);

test("a vessel over its rate is told to wait, and other vessels are not", async () => {
  const { vessel, other } = await twoVessels({ requestsPerSecond: 1 });
  let answer = await vessel.send(sampleEvent(0));
  while (answer.ok) answer = await vessel.send(sampleEvent(0));
  expect([answer.status, answer.headers.get("retry-after")]).toEqual([429, "1"]);
  expect((await other.send(sampleEvent(0))).status).toBe(200);
});

test("the agent backs off from the rate limit, and loses nothing by it", async () => {
  const [receiver, ledger] = [await startReceiver({ requestsPerSecond: 3 }), openLedger()];
  seedEvents(ledger, 3, { still: 1000 });
  const { destinations } = await drain(ledger, { https: receiver.https });
  expect(destinations).toMatchObject([{ unsentItems: 0, problem: null }]);
  expect((await receiver.events()).map(arrivedFiles)).toEqual([["still"], ["still"], ["still"]]);
});
