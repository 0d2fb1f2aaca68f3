import fc from "fast-check";
import { expect, test } from "vitest";
import { countEventsByKind } from "../../agent/ledger/events/events.ts";
import { markPruned, setFilesOfEvent, spoolBytes } from "../../agent/ledger/events/files.ts";
import { Ledger } from "../../agent/ledger/ledger.ts";
import { countFailure, nextDeliveries, setDelivered } from "../../agent/ledger/outbox/deliveries.ts";
import { backlog, enqueue, requestFiles } from "../../agent/ledger/outbox/outbox.ts";
import { KINDS_BY_VALUE } from "../../agent/uplink/sending/queue.ts";
import { tempFolder } from "../support/folders.ts";

const LABELS = ["bird", "boat", "person"];
const EVENTS = 6;

function entryIds(ledger: Ledger, subjectId: string) {
  return ledger
    .all<{ id: number }>("SELECT id FROM outbox WHERE subject_id = ?", subjectId)
    .map(({ id }) => id);
}

const CHANGES: ((ledger: Ledger, event: { id: string; label: string }, bytes: number) => unknown)[] = [
  (ledger, { id, label }, bytes) => enqueue(ledger, { kind: "event", subjectId: id, label, bytes }),
  (ledger, { id }) => enqueue(ledger, { kind: "report", subjectId: id, body: { day: id } }),
  (ledger, event, bytes) =>
    setFilesOfEvent(ledger, event, [{ kind: "clip", path: event.id, bytes, sha256: String(bytes) }]),
  (ledger, event) => setFilesOfEvent(ledger, event, []),
  (ledger, { id }) => markPruned(ledger, [{ eventId: id, kind: "clip" }]),
  (ledger, { id }) => requestFiles(ledger, id),
  (ledger, { id }, bytes) => setDelivered(ledger, "shore", entryIds(ledger, id), bytes % 2 === 0),
  (ledger, { id }) => entryIds(ledger, id).map((entry) => countFailure(ledger, "shore", entry)),
  (ledger, { id }) => ledger.run("UPDATE events SET stands = NOT stands WHERE id = ?", id),
];

const histories = fc.array(fc.tuple(fc.constantFrom(...CHANGES), fc.nat(EVENTS - 1), fc.nat(9)), {
  minLength: 40,
  maxLength: 80,
});

function afterAnyHistory(check: (ledger: Ledger) => void) {
  const events = Array.from({ length: EVENTS }, (_, index) => ({
    id: `event-${index}`,
    label: LABELS[index % LABELS.length] as string,
  }));
  const property = fc.property(histories, (history) => {
    // Without a file, the ledger is in memory.
    const ledger = Ledger.openForReading(tempFolder());
    for (const event of events) {
      ledger.run(
        `INSERT INTO events (id, kind, label, start_ms, end_ms, finding, state, stands)
         VALUES (@id, @label, @label, 0, 0, '{}', 'published', 1)`,
        event,
      );
    }
    for (const [change, index, bytes] of history) change(ledger, events[index] as (typeof events)[0], bytes);
    check(ledger);
    ledger.close();
  });
  fc.assert(property, { numRuns: 30 });
}

test("the running totals equal a count of the rows", () => {
  afterAnyHistory((ledger) => {
    expect(backlog(ledger)).toEqual(
      ledger.all(
        "SELECT kind, count(*) AS items, sum(bytes) AS bytes FROM outbox WHERE waiting GROUP BY kind",
      ),
    );
    expect({ bytes: spoolBytes(ledger) }).toEqual(
      ledger.get("SELECT total(bytes) AS bytes FROM event_files WHERE path NOT NULL"),
    );
    expect(Object.entries(countEventsByKind(ledger)).map(([kind, count]) => ({ kind, count }))).toEqual(
      ledger.all("SELECT kind, count(*) AS count FROM events WHERE stands GROUP BY kind"),
    );
  });
});

test("a short page of the queue is the start of the whole queue", () => {
  afterAnyHistory((ledger) => {
    const page = (limit: number) =>
      nextDeliveries(ledger, {
        destination: "shore",
        kinds: KINDS_BY_VALUE,
        carried: KINDS_BY_VALUE,
        priority: { person: 1 },
        privateLabels: undefined,
        exceptIds: [],
        limit,
      });
    const whole = page(1000);
    expect(whole).toHaveLength(backlog(ledger).reduce((sum, { items }) => sum + items, 0));
    for (const limit of [1, 2, 5]) expect(page(limit)).toEqual(whole.slice(0, limit));
  });
});
