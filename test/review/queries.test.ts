import { execFileSync } from "node:child_process";
import { describe, expect, test } from "vitest";
import { isoTime } from "../../agent/protocol/time.ts";
import { storeMessages } from "../../shore/receiving/messages.ts";
import type { EventPage, Timeline } from "../../shore/review/api.ts";
import { storeStatus } from "../../shore/review/queries/statuses.ts";
import { storeResult } from "../../shore/review/requests.ts";
import { eventually } from "../service/box.ts";
import { listen, startBroker } from "../support/broker.ts";
import { deckwatchJson } from "../support/cli.ts";
import { SETUPS } from "../support/fleet.ts";
import { noise, sampleEvent } from "../support/outbox.ts";
import { VESSEL } from "../support/receiver.ts";
import { ACCOUNT, startReviewing } from "./reviewer.ts";
import { DAY, gapAt, sampleStatus } from "./samples.ts";

const BASE = `vessels/${VESSEL}`;
const PICTURE = { width: 640, height: 360 };

describe.each(SETUPS)("on $name", ({ newEnvironment }) => {
  async function reviewing(options = {}) {
    const shore = await startReviewing({ ...options, environment: await newEnvironment() });
    const reviewer = await shore.reviewer();
    const ids = async (query: string) =>
      ((await reviewer.get(`${BASE}/events?${query}`)) as EventPage).events.map(({ id }) => id);
    const judge = (index: number, body: object) =>
      reviewer.call("PUT", `${BASE}/events/event-${index}/verdict`, body);
    return { ...shore, ...reviewer, ids, judge };
  }

  test("pages give every standing event once, also where many start together", async () => {
    const { receive, get } = await reviewing();
    const events = Array.from({ length: 150 }, (_, index) => sampleEvent(index % 2, { id: `e${index}` }));
    await receive([...events, sampleEvent(5, { withdrawn: true }), sampleEvent(6, { replacedBy: "later" })]);
    await receive([sampleEvent(7)], "example-2");
    const pages: EventPage[] = [await get(`${BASE}/events`)];
    while (pages.at(-1)?.next) pages.push(await get(`${BASE}/events?after=${pages.at(-1)?.next}`));
    expect(pages.map(({ total }) => total)).toEqual([150, null, null]);
    expect(pages.flatMap((page) => page.events.map(({ id }) => id)).sort()).toEqual(
      events.map(({ id }) => id).sort(),
    );
  });

  test("the filter holds for the list, and for the way from one event to the next", async () => {
    const { receive, get, call, ids, judge } = await reviewing();
    await receive([
      sampleEvent(0),
      sampleEvent(1, { label: "bird", score: 0.4 }),
      sampleEvent(2, { camera: "aft" }),
      gapAt(3),
    ]);
    await judge(0, { state: "confirmed", label: " bird " });
    expect(await ids("label=bird")).toEqual(["event-0", "event-1"]);
    expect(await ids("label=%00")).toEqual([]);
    expect(await ids("minScore=0.5&camera=deck")).toEqual(["event-0"]);
    expect(await ids("since=2025-03-26T00:01:00Z&until=2025-03-26T00:02:00Z")).toEqual(["event-1"]);
    expect(await ids("verdict=none")).toEqual(["event-1", "event-2"]);
    expect([await ids("verdict=any"), await ids("verdict=rejected")]).toEqual([["event-0"], []]);
    expect(await get(`${BASE}/events/event-1?minScore=0.5`)).toMatchObject({
      previous: "event-0",
      next: "event-2",
    });
    for (const query of ["since=yesterday", "minScore=high", "after=1", "label=a&label=b"])
      expect((await call("GET", `${BASE}/events?${query}`)).status, query).toBe(400);
  });

  test("a verdict lies beside the model's label with who and when, and no message can set or undo it", async () => {
    const { receive, judge, call, events } = await reviewing();
    const forged = { verdict: { state: "confirmed", by: "the vessel" } };
    await receive([sampleEvent(0), sampleEvent(1, forged), gapAt(2)]);
    const before = isoTime(Date.now());
    await judge(0, { state: "confirmed", label: "seal" });
    await receive([sampleEvent(0, { revision: 2, ...forged })]);
    const at = expect.toSatisfy((time: string) => time >= before && time <= isoTime(Date.now()));
    expect(await events()).toMatchObject([
      { label: "person", verdict: { state: "confirmed", label: "seal", by: ACCOUNT.name, at } },
      { verdict: null },
      { verdict: null },
    ]);
    expect(await events({ label: "seal" })).toMatchObject([{ id: "event-0" }]);
    const refused = [
      judge(2, { state: "rejected" }),
      judge(9, { state: "rejected" }),
      judge(1, { state: "confirmed", label: " " }),
    ];
    expect((await Promise.all(refused)).map(({ status }) => status)).toEqual([409, 404, 400]);
    await call("DELETE", `${BASE}/events/event-0/verdict`);
    expect((await events())[0]?.verdict).toBeNull();
  });

  test("precision counts a relabelled event against the model, and an unreviewed one not at all", async () => {
    const { receive, judge, get } = await reviewing();
    await receive([
      ...[0, 1, 2, 3, 4].map((index) => sampleEvent(index)),
      sampleEvent(5, { label: "bird" }),
      gapAt(6),
    ]);
    await judge(0, { state: "confirmed" });
    await judge(1, { state: "confirmed", label: "person" });
    await judge(2, { state: "confirmed", label: "bird" });
    await judge(3, { state: "rejected" });
    expect(await get("precision")).toEqual([
      {
        kind: "sighting",
        label: "bird",
        events: 1,
        confirmed: 0,
        relabelled: 0,
        rejected: 0,
        precision: null,
      },
      {
        kind: "sighting",
        label: "person",
        events: 5,
        confirmed: 2,
        relabelled: 1,
        rejected: 1,
        precision: 0.5,
      },
    ]);
  });

  test("the timeline stays small, loses no event, and shows gaps whatever the filter", async () => {
    const { receive, get } = await reviewing();
    const longGap = { ...gapAt(-60), end: "2025-03-26T01:00:00.000Z" };
    await receive([...Array.from({ length: 1440 }, (_, index) => sampleEvent(index)), longGap]);
    const { marks }: Timeline = await get(`${BASE}/timeline?${DAY}`);
    expect(marks.length).toBeLessThanOrEqual(402);
    expect(marks.reduce((sum, { count }) => sum + count, 0)).toBe(1441);
    expect((await get(`${BASE}/timeline?${DAY}&label=bird`)).marks).toMatchObject([
      { kind: "gap", count: 1 },
    ]);
  });

  test("examined time and the state of the evidence come from what the vessel signed", async () => {
    const { get, store } = await reviewing();
    const [vessel, startMs] = [VESSEL, Date.parse("2025-03-26")];
    const placed = { camera: "deck", start_ms: startMs, end_ms: startMs + 60_000, examined_ms: 45_000 };
    const duplicate = { camera: null, start_ms: null, end_ms: null, examined_ms: 0 };
    const rows = [placed, duplicate].map((row, id) => ({ ...row, vessel, id, chain: "c", entry: id }));
    await store.database.insertInto("recordings").values(rows).execute();
    await store.database
      .insertInto("chain_faults")
      .values({ vessel, subject: "event e", detail: "changed" })
      .execute();
    expect(await get(BASE)).toMatchObject({
      ...{ cameras: ["deck"], recordedMs: 60_000, examinedMs: 45_000 },
      ...{ evidence: { state: "altered", problems: 1 }, evidenceProblems: ["event e: changed"] },
    });
    expect((await get(`${BASE}/timeline?${DAY}`)).examined).toEqual([
      { camera: "deck", startMs, endMs: startMs + 60_000, examinedMs: 45_000 },
    ]);
  });

  test("the track joins the daily reports' fixes and the events' positions", async () => {
    const { receive, get, store } = await reviewing();
    await receive([sampleEvent(1, { position: { lat: -17.5, lon: 179.99 } }), sampleEvent(2)]);
    await storeMessages(store.database, VESSEL, [
      { kind: "report", body: { day: "2025-03-26", revision: 1, track: [[60, -17.4, -179.9]] } },
      { kind: "report", body: { day: "2025-03-27", revision: 1, track: "of a later release" } },
    ]);
    const timeMs = Date.parse("2025-03-26T00:01Z");
    expect(await get(`${BASE}/track?${DAY}`)).toEqual({
      line: [{ timeMs, lat: -17.4, lon: -179.9 }],
      events: [{ timeMs, lat: -17.5, lon: 179.99, id: "event-1", count: 1 }],
    });
  });

  test("the fleet lists vessels with a token or a message, and a kept status is no sign of life", async () => {
    const { receive, get, store } = await reviewing();
    await receive([sampleEvent(0), gapAt(1)], "example-10");
    const status = sampleStatus({ time: "2025-03-26T00:00:00.000Z" });
    await storeStatus(store, { vessel: "example-2", json: status, retained: true });
    expect(await get("fleet")).toMatchObject([
      { name: VESSEL, contactMs: null, status: null, detections: 0 },
      { name: "example-2", contactMs: Date.parse(status.time), status },
      { name: "example-10", contactMs: expect.any(Number), detections: 1, unreviewed: 1, gaps: 1 },
    ]);
    const facets = { cameras: ["deck"], kinds: ["gap", "sighting"], labels: ["missing", "person"] };
    expect(await get("vessels/example-10")).toMatchObject({
      ...facets,
      span: { startMs: Date.parse("2025-03-26") },
    });
  });

  test("a kept last will marks a vessel offline, and does not put its last contact back", async () => {
    const { get, store } = await reviewing();
    await storeStatus(store, { vessel: VESSEL, json: sampleStatus(), retained: false });
    const { contactMs } = await get(BASE);
    const will = sampleStatus({ online: false, time: "2025-03-26T00:00:00.000Z" });
    await storeStatus(store, { vessel: VESSEL, json: will, retained: true });
    expect(await get(BASE)).toMatchObject({ contactMs, status: will });
  });

  test("a clip is served in ranges, and only as its own vessel's", async () => {
    const { receive, hold, call } = await reviewing();
    const content = noise("clip", 1000);
    const { start, end } = sampleEvent(0);
    const event = sampleEvent(0, { clip: { ...(await hold("clip", content)), ...PICTURE, start, end } });
    await Promise.all([receive([event]), receive([event], "example-2")]);
    const ask = async (range: string, base = BASE) => {
      const answer = await call("GET", `${base}/events/event-0/clip`, undefined, { range });
      return [answer.status, answer.headers.get("content-range"), Buffer.from(await answer.arrayBuffer())];
    };
    expect(await ask("bytes=10-19")).toEqual([206, "bytes 10-19/1000", content.subarray(10, 20)]);
    for (const range of ["bytes=990-", "bytes=-10", "bytes=990-5000"])
      expect(await ask(range)).toEqual([206, "bytes 990-999/1000", content.subarray(990)]);
    for (const range of ["", "bytes=0-1,5-6", "bytes=9-2"])
      expect(await ask(range)).toEqual([200, null, content]);
    expect((await ask("bytes=1000-")).slice(0, 2)).toEqual([416, "bytes */1000"]);
    expect((await ask("", "vessels/example-2"))[0]).toBe(404);
    expect((await call("GET", `${BASE}/events/event-0/clip?playable=1`)).status).toBe(422);
  });

  test("confirmed and rejected stills become a training set", async () => {
    const { receive, hold, call, judge } = await reviewing();
    for (const index of [0, 1, 2]) {
      const still = {
        ...(await hold("still", noise(`${index}`, 99))),
        ...PICTURE,
        time: sampleEvent(index).start,
      };
      await receive([
        sampleEvent(index, { analysis: "a1", still: { ...still, boxes: [[0.1, 0.1, 0.5, 0.5]] } }),
      ]);
    }
    await judge(0, { state: "confirmed", label: "seal" });
    await judge(1, { state: "rejected" });
    const input = Buffer.from(await (await call("POST", `${BASE}/exports/coco?verdict=any`)).arrayBuffer());
    const coco = JSON.parse(
      execFileSync("tar", ["-xO", "--wildcards", "*.json"], { input, encoding: "utf8" }),
    );
    expect([coco.images.length, coco.annotations.length]).toEqual([2, 1]);
    expect(coco.categories).toMatchObject([{ name: "seal" }]);
    expect((await call("POST", `${BASE}/exports/yolo`)).status).toBe(200);
    expect((await call("POST", `${BASE}/exports/constructor`)).status).toBe(404);
  });

  test("a request reaches its vessel, which alone can answer, and an ending stands", async () => {
    const broker = await startBroker();
    const { call, get, store } = await reviewing({ broker: broker.url });
    const { heard, client } = await listen(broker.url, "deckwatch/+/commands");
    const ask = (body: object) => call("POST", `${BASE}/requests`, body);
    const latest = async () => (await get(`${BASE}/requests`))[0];
    const { id } = await (await ask({ command: "resync" })).json();
    await eventually(() =>
      expect(heard).toMatchObject([{ topic: `deckwatch/${VESSEL}/commands`, payload: { id } }]),
    );

    await storeResult(store, { vessel: "example-2", json: { id, state: "failed" } });
    expect(await latest()).toMatchObject({ state: "sent", by: ACCOUNT.name });
    await client.publishAsync(`deckwatch/${VESSEL}/results`, JSON.stringify({ id, state: "done" }), {
      qos: 1,
    });
    await eventually(async () => expect(await latest()).toMatchObject({ state: "done" }));
    await storeResult(store, { vessel: VESSEL, json: { id, state: "running" } });
    expect(await latest()).toMatchObject({ state: "done" });
    expect((await ask({ command: "pause" })).status).toBe(400);
  });
});

test("a request that the broker lost is sent again when the vessel is heard, until it expires", async () => {
  const broker = await startBroker();
  const shore = await startReviewing({ broker: broker.url });
  const { call, get } = await shore.reviewer();
  const ask = async () => (await (await call("POST", `${BASE}/requests`, { command: "resync" })).json()).id;
  const [old, lost] = [await ask(), await ask()];
  const twoDaysAgoMs = Date.now() - 48 * 3_600_000;
  await shore.store.database
    .updateTable("requests")
    .set({ asked_ms: twoDaysAgoMs })
    .where("id", "=", old)
    .execute();

  const { heard, client } = await listen(broker.url, "deckwatch/+/commands");
  await client.publishAsync(`deckwatch/${VESSEL}/status`, JSON.stringify(sampleStatus()), { qos: 1 });
  await eventually(() => expect(heard).toMatchObject([{ payload: { id: lost, command: "resync" } }]));
  expect(await get(`${BASE}/requests`)).toMatchObject([
    { state: "sent" },
    { state: "failed", result: { error: expect.stringContaining("expired") } },
  ]);
  await storeResult(shore.store, { vessel: VESSEL, json: { id: old, state: "done" } });
  expect((await get(`${BASE}/requests`))[1]).toMatchObject({ state: "done" });
});

test("a request says so if there is no broker, or if it is away", async () => {
  const broker = await startBroker();
  const [without, away] = [await startReviewing(), await startReviewing({ broker: broker.url })];
  const refusal = await (await without.reviewer()).call("POST", `${BASE}/requests`, { command: "resync" });
  expect(await refusal.text()).toContain("--mqtt");
  await broker.stop();
  await eventually(() => expect(away.subscriber?.connected).toBe(false));
  const { call, get } = await away.reviewer();
  await call("POST", `${BASE}/requests`, { command: "resync" });
  expect(await get(`${BASE}/requests`)).toMatchObject([
    { state: "unsent", result: { error: expect.stringContaining("broker") } },
  ]);
});

test("shore precision prints what the page shows", async () => {
  const { reviewer, data, receive } = await startReviewing();
  await receive([sampleEvent(0)]);
  await (await reviewer()).call("PUT", `${BASE}/events/event-0/verdict`, { state: "rejected" });
  expect(await deckwatchJson("shore", "precision", "--data", data)).toMatchObject([
    { label: "person", precision: 0 },
  ]);
});

test("rejected events are exported when they are asked for by name", async () => {
  const { reviewer, receive } = await startReviewing();
  await receive([sampleEvent(0), sampleEvent(1)]);
  const { call } = await reviewer();
  await call("PUT", `${BASE}/events/event-0/verdict`, { state: "rejected" });
  const csv = await (await call("POST", `${BASE}/exports/bookmarks?verdict=rejected`)).text();
  expect(csv.trim().split("\n").slice(1)).toEqual([expect.stringMatching(/^event-0,.*rejected/)]);
});
