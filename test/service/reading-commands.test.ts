import fc from "fast-check";
import { expect, test } from "vitest";
import { type Command, commandSchema, readCommand, staleness } from "../../agent/protocol/commands.ts";

const SEEDED = { seed: 3, numRuns: 1000 };
const read = (value: unknown) => readCommand(Buffer.from(JSON.stringify(value) ?? ""));

const time = fc
  .date({ min: new Date(0), max: new Date("2100-01-01"), noInvalidDate: true })
  .map((date) => date.toISOString());
const word = fc.string({ minLength: 1, maxLength: 40, unit: "binary" });
const named = (command: string, fields = {}) =>
  fc.record({ id: word, command: fc.constant(command), issued: time, ...fields });
const sound = fc.oneof(
  ...["status", "rescan", "reanalyse", "pause", "resume"].map((name) => named(name)),
  named("resync", { all: fc.boolean(), since: time, dryRun: fc.boolean() }),
  named("profile", { name: fc.option(word) }),
  named("fetch", { camera: word, start: time, end: time }),
  named("clip", { event: word }),
);

test("a sound command is read as it was written", () => {
  fc.assert(
    fc.property(sound, (command) => void expect(read(command)).toEqual({ command })),
    SEEDED,
  );
});

test("any bytes and any JSON give a command or a refusal", () => {
  const payloads = fc.oneof(fc.uint8Array(), fc.json()).map((content) => Buffer.from(content));
  const refusal = { refusal: expect.stringMatching(/\w/) };
  fc.assert(
    fc.property(payloads, (payload) => void expect(readCommand(payload)).toMatchObject(refusal)),
    SEEDED,
  );
});

test("a command with any field changed is refused under its id, or is sound and has times that can be read", () => {
  const field = fc.constantFrom(
    "command",
    "issued",
    "since",
    "start",
    "all",
    "name",
    "only",
    "__proto__",
    "dry",
  );
  const check = (command: { id: string }, key: string, value: unknown) => {
    const reading = read({ ...command, [key]: value });
    if ("refusal" in reading) return void expect(reading.id).toBe(command.id);
    expect(commandSchema.parse(reading.command)).toEqual(reading.command);
    expect(Date.parse(reading.command.issued ?? "")).not.toBeNaN();
  };
  fc.assert(fc.property(sound, field, fc.oneof(time, fc.jsonValue({ maxDepth: 2 })), check), SEEDED);
});

test.each([
  [{ id: "1", command: "resync", dryrun: true }, 'Unrecognized key: "dryrun"'],
  [{ id: "1", command: "resync", since: "2025-03-26T14:40:00" }, "since: write it like 2025-03-26T14:40:00Z"],
  [{ id: "1", command: "resync", since: "2025-02-30" }, "since: write it like"],
  [{ id: "1", command: "fetch" }, "camera: expected string"],
  [{ command: "status" }, 'needs an "id"'],
  [{ id: "1", command: "x".repeat(5000) }, "longer than 4096 bytes"],
])("a refusal names the fault (%#)", (command, refusal) => {
  expect(read(command)).toMatchObject({ refusal: expect.stringContaining(refusal) });
});

test("a numeric id, a time with an offset and no seconds, and a byte-order mark are taken", () => {
  const payload = Buffer.from('\uFEFF{"id":7,"command":"resync","since":"2025-03-26T14:40+13:00"}\r\n');
  expect(readCommand(payload)).toMatchObject({ command: { id: "7", since: "2025-03-26T14:40+13:00" } });
});

test("a command's own expiry beats the limit on age, and a clock in 1970 refuses nothing", () => {
  const old: Command = { id: "1", command: "rescan", issued: "2025-03-01" };
  const nowMs = Date.parse("2025-03-05");
  expect(staleness(old, nowMs, 24)).toContain("24 hours");
  expect(staleness({ ...old, expires: "2025-03-06" }, nowMs, 24)).toBeUndefined();
  expect(staleness(old, 0, 24)).toBeUndefined();
});
