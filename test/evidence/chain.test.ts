import { readFileSync, rmSync, statSync } from "node:fs";
import { expect, test } from "vitest";
import { chainMessagesAfter, singleBatches } from "../../agent/ledger/chain/chain.ts";
import { keyFile } from "../../agent/ledger/chain/signing-key.ts";
import { Ledger } from "../../agent/ledger/ledger.ts";
import { addRecording, removeRecording, updateRecording } from "../../agent/ledger/recordings/recordings.ts";
import { sha256OfJson } from "../../agent/protocol/chain.ts";
import { tempFolder } from "../support/folders.ts";
import { sha256Of } from "../support/outbox.ts";
import { drain, notingDestination, openLedger } from "../uplink/boat.ts";
import { examined, linesOf, published, verdictOf } from "./box.ts";

test("a digest is of JSON with its keys in order and no spaces, so anyone can work it out", () => {
  const canonical = '{"10":null,"9":[1.5,"é"],"a":{"x":true}}';
  expect(sha256OfJson({ a: { x: true, y: undefined }, 9: [1.5, "é"], 10: null })).toBe(
    sha256Of(Buffer.from(canonical)),
  );
});

test("only news makes an entry, and revisions, withdrawals and removals are no alarm", async () => {
  const ledger = openLedger();
  const [kept, removed] = [examined(ledger, 0), examined(ledger, 1)];
  removeRecording(
    ledger,
    addRecording(ledger, { sourceId: 1, path: Buffer.from("x"), bytes: 1, modifiedMs: 0 }),
  );
  updateRecording(ledger, kept, { namingKey: "other" });
  updateRecording(ledger, kept, { status: "pending" });
  removeRecording(ledger, removed);
  for (const fields of [{}, {}, { score: 0.5 }, { withdrawn: true }]) published(ledger, 0, fields);

  const { chains, problems } = await verdictOf(ledger);
  expect(problems).toEqual([]);
  expect(chains[0]?.entries.map(({ kind }) => kind).join(" ")).toBe(
    "recording recording recording removal event event event",
  );
});

test("a change that does not commit leaves no entry", async () => {
  const ledger = openLedger();
  examined(ledger, 0);
  const cutShort = () =>
    ledger.transaction(() => {
      published(ledger, 0);
      throw new Error("power cut");
    });
  expect(cutShort).toThrow("power cut");
  examined(ledger, 1);
  expect(await verdictOf(ledger)).toMatchObject({ problems: [], chains: [{ head: { number: 2 } }] });
});

test("entries travel after events in batches of a few kilobytes, and none is sent twice", async () => {
  const [ledger, { got, destinations }] = [openLedger(), notingDestination()];
  for (let index = 0; index < 20; index++) examined(ledger, index);
  published(ledger, 0);
  await drain(ledger, {}, { destinations });
  expect(got.map((item) => item.split(" ")[0])).toEqual(["event", "chain", "chain"]);

  examined(ledger, 20);
  const batches = chainMessagesAfter(ledger, 0).map(({ body }) => body);
  expect(batches.at(-1)).toMatchObject({ first: 22, entries: [{ path: "20.mp4" }] });
  expect(Math.max(...batches.map((batch) => JSON.stringify(batch).length))).toBeLessThan(4500);
});

test.each([
  [
    "recording",
    "UPDATE recordings SET examined_ms = 1",
    (ledger: Ledger) => updateRecording(ledger, 1, { gone: true }),
  ],
  [
    "event",
    "UPDATE events SET message = replace(message, '0.9', '0.1')",
    (ledger: Ledger) => published(ledger, 0),
  ],
  ["event", "DELETE FROM events", (ledger: Ledger) => published(ledger, 0)],
])("the agent's next change to a tampered %s does not clear it: %s", async (kind, sql, change) => {
  const ledger = openLedger();
  examined(ledger, 0);
  published(ledger, 0);
  ledger.run(sql);
  change(ledger);
  expect(linesOf((await verdictOf(ledger)).problems)).toEqual([
    expect.stringMatching(`^altered ${kind} .*: its row was changed before entry 3`),
  ]);
});

test("the key is private and stays out of the ledger; if it is lost, work goes on under a new one", async () => {
  const state = tempFolder();
  const first = Ledger.openForWriting(state);
  examined(first, 0);
  first.close();
  expect(statSync(keyFile(state)).mode & 0o777).toBe(0o600);
  const secret = readFileSync(keyFile(state), "utf8").split("\n")[1] ?? "";
  expect(readFileSync(`${state}/ledger.sqlite`).includes(secret)).toBe(false);

  rmSync(keyFile(state));
  const second = Ledger.openForWriting(state);
  examined(second, 1);
  const oldKey = singleBatches(second)[0]?.key;
  expect((await verdictOf(second)).problems).toMatchObject([
    { kind: "unaccepted", subject: `key ${oldKey}` },
  ]);
  expect(chainMessagesAfter(second, 0)).toHaveLength(2);
  second.close();
});
