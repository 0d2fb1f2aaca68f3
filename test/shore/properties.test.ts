import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { eventSchema } from "../../agent/protocol/event.ts";
import { batchReplySchema, RECEIPT_HEADER, ROUTES } from "../../agent/protocol/routes.ts";
import { topicOf } from "../../agent/protocol/topics.ts";
import { HEARD_TOPICS, receive } from "../../shore/receiving/handlers.ts";
import { SETUPS } from "../support/fleet.ts";
import { noise, sampleEvent, sha256Of } from "../support/outbox.ts";
import { VESSEL } from "../support/receiver.ts";
import { CHUNK, SHA256, TRACKS, twoVessels, UPLOAD } from "./client.ts";

const SEEDED = {
  seed: Number(process.env.DECKWATCH_SEED ?? 1),
  numRuns: Number(process.env.DECKWATCH_RUNS ?? 100),
};

const anyValue = fc.oneof(
  fc.jsonValue({ maxDepth: 2, stringUnit: "binary" }),
  fc.constantFrom(
    "",
    "\0",
    "\ud800",
    noise("long", 4000).toString("hex"),
    2 ** 31,
    2 ** 53 - 1,
    1e308,
    5e-324,
    -1,
  ),
  fc.constantFrom("0000-01-01T00:00:00.000Z", "9999-12-31T23:59:59.999Z", "2025-02-30T00:00:00.000Z"),
);

/** A sound object with a field or two changed, which gets further than noise would. */
function altered(sound: object) {
  const changes = fc.dictionary(fc.constantFrom(...Object.keys(sound)), anyValue, { maxKeys: 2 });
  return changes.map((changed) => ({ ...sound, ...changed }));
}

const anyHeader = fc.oneof(
  fc.stringMatching(/^[!-~]{0,12}$/),
  fc.constantFrom("0", "1", "-1", "400", "1000", "1e3", "0x10", "1.5", "9".repeat(30)),
);

describe.each(SETUPS)("on $name", ({ newEnvironment }) => {
  const setUp = async () => twoVessels({ environment: await newEnvironment(), requestsPerSecond: 1e6 });

  test("each event of a batch is either stored as it was sent, or refused with a reason", async () => {
    const { receiver, vessel } = await setUp();
    const expected = new Map<string, object>();
    let sent = 0;
    const { id: _, ...sound } = sampleEvent(0);
    const property = fc.asyncProperty(fc.array(altered(sound), { maxLength: 4 }), async (drafts) => {
      const messages = drafts.map((draft) => ({ kind: "event", body: { ...draft, id: `e${sent++}` } }));
      const { refused } = batchReplySchema.parse(
        await (await vessel.post(ROUTES.messages, { messages })).json(),
      );
      for (const [index, { body }] of messages.entries()) {
        if (refused.some((refusal) => refusal.index === index && refusal.reason)) continue;
        const event = eventSchema.parse(JSON.parse(JSON.stringify(body)));
        if (!event.withdrawn) expected.set(event.id, event);
      }
    });
    await fc.assert(property, SEEDED);
    const listed = await receiver.events({ analysis: "all" });
    expect(Object.fromEntries(listed.map((event) => [event.id, event]))).toMatchObject(
      Object.fromEntries(expected),
    );
    expect(listed.length).toBe(expected.size);
    expect(expected.size).toBeGreaterThan(0);
  });

  test("any body gets an answer, or a refusal that says why", async () => {
    const { vessel } = await setUp();
    const item = fc.oneof(
      altered({ kind: "event", id: "a", revision: 1 }),
      altered({ kind: "clip", sha256: SHA256, bytes: 1 }),
    );
    const json = fc.oneof(
      anyValue,
      fc.record({ items: fc.array(item, { maxLength: 2 }), messages: fc.array(anyValue) }),
    );
    const body = fc.oneof(
      json.map((value) => Buffer.from(JSON.stringify(value))),
      fc.uint8Array().map((bytes) => Buffer.from(bytes)),
    );
    const type = fc.oneof({ arbitrary: fc.constant("application/json"), weight: 5 }, anyHeader);
    const route = fc.constantFrom(ROUTES.messages, ROUTES.missing);
    const property = fc.asyncProperty(route, type, body, async (route, type, body) => {
      const answer = await vessel.call("POST", route, { "content-type": type }, body);
      expect([200, 400, 415]).toContain(answer.status);
      expect(await answer.text()).not.toBe("");
    });
    await fc.assert(property, SEEDED);
  });

  test("no run of upload requests fails the receiver, or earns a receipt for wrong bytes", async () => {
    const { receiver, vessel } = await setUp();
    const names = [
      "upload-length",
      "upload-offset",
      "upload-metadata",
      "upload-defer-length",
      "upload-concat",
      "content-type",
    ];
    const step = fc.record({
      method: fc.constantFrom("POST", "PATCH", "PATCH", "HEAD"),
      changed: fc.dictionary(fc.constantFrom(...names), anyHeader, { maxKeys: 1 }),
      start: fc.constantFrom(0, 400),
      end: fc.constantFrom(400, 1000),
      content: fc.constantFrom(TRACKS, noise("wrong", 1000)),
    });
    const property = fc.asyncProperty(step, async ({ method, changed, start, end, content }) => {
      const creation = {
        "upload-length": 1000,
        "upload-metadata": `kind ${btoa("tracks")},sha256 ${btoa(SHA256)}`,
      };
      const headers = {
        ...CHUNK,
        ...(method === "POST" ? creation : { "upload-offset": start }),
        ...changed,
      };
      const body = method === "HEAD" ? undefined : content.subarray(start, end);
      const answer = await vessel.call(method, method === "POST" ? ROUTES.uploads : UPLOAD, headers, body);
      expect(answer.status, await answer.text()).toBeLessThan(500);
      if (!answer.headers.has(RECEIPT_HEADER)) return;
      expect(await receiver.store.files.vouchFor(VESSEL, { kind: "tracks", sha256: sha256Of(TRACKS) })).toBe(
        1000,
      );
    });
    await fc.assert(property, SEEDED);
  });

  // A handler that failed would get the same message again for ever, and hold up the whole fleet.
  test("any message from the broker is stored or dropped", async () => {
    const { store } = (await setUp()).receiver;
    const sound = [
      sampleEvent(0),
      { day: "2025-03-26", revision: 1 },
      { online: true, time: sampleEvent(0).start },
      { id: "7", state: "done" },
    ];
    const json = fc.oneof(anyValue, ...sound.map(altered));
    const property = fc.asyncProperty(json, fc.boolean(), async (json, retain) => {
      for (const name of HEARD_TOPICS) {
        const packet = { cmd: "publish", qos: 1, dup: false, retain, topic: topicOf(VESSEL, name) } as const;
        expect(await receive(store, { ...packet, payload: JSON.stringify(json) })).not.toBe("");
      }
    });
    await fc.assert(property, SEEDED);
  });
});
