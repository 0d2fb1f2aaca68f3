import { createHash } from "node:crypto";
import path from "node:path";
import { Ledger } from "../../agent/ledger/ledger.ts";
import { enqueue } from "../../agent/ledger/outbox/outbox.ts";
import { type Event, eventSchema, FILE_KINDS, type FileKind } from "../../agent/protocol/event.ts";
import { isoTime } from "../../agent/protocol/time.ts";
import { put, tempFolder } from "./folders.ts";

export function sha256Of(content: Buffer) {
  return createHash("sha256").update(content).digest("hex");
}

/** Bytes that look random, and are the same for the same seed. */
export function noise(seed: string, bytes: number) {
  return createHash("shake128", { outputLength: bytes }).update(seed).digest();
}

/** The sighting that starts `index` minutes into 26 March 2025. */
export function sampleEvent(index: number, fields: Partial<Event> = {}): Event {
  const startMs = Date.UTC(2025, 2, 26, 0, index);
  return eventSchema.parse({
    id: `event-${index}`,
    revision: 1,
    kind: "sighting",
    camera: "deck",
    label: "person",
    score: 0.9,
    start: isoTime(startMs),
    end: isoTime(startMs + 9000),
    position: null,
    clip: null,
    ...fields,
  });
}

export type FileSizes = Partial<Record<FileKind, number>>;

/** Stores and queues an event with files of noise, as a scan would. Returns it as it will cross the link. */
export function seedEvent(ledger: Ledger, bare: Event, sizes: FileSizes = {}): Event {
  const { id, label, start, end, revision } = bare;
  const files = FILE_KINDS.flatMap((kind) => {
    const bytes = sizes[kind];
    if (bytes === undefined) return [];
    const content = noise(`${id} ${revision} ${kind}`, bytes);
    const file = path.join("spool", `${id}.${revision}.${kind}`);
    put(ledger.stateFolder, file, content);
    return [{ kind, file, bytes, sha256: sha256Of(content) }];
  });
  const shape = { width: 640, height: 360, start, end, time: start, boxes: [] };
  const described = files.map(({ kind, bytes, sha256 }) => [kind, { ...shape, bytes, sha256 }]);
  const event = eventSchema.parse({ ...bare, ...Object.fromEntries(described) });
  const message = JSON.stringify(event);

  ledger.transaction(() => {
    ledger.run(
      `INSERT INTO events (id, kind, camera, label, start_ms, end_ms, finding, state, message)
       VALUES (@id, @kind, @camera, @label, @startMs, @endMs, '{}', 'published', @message)
       ON CONFLICT DO UPDATE SET message = @message`,
      { ...event, startMs: Date.parse(start), endMs: Date.parse(end), message },
    );
    enqueue(ledger, { kind: "event", subjectId: id, label, bytes: message.length });
    for (const { kind, file, bytes, sha256 } of files) {
      ledger.run(
        "INSERT OR REPLACE INTO event_files (event_id, kind, path, bytes, sha256) VALUES (?, ?, ?, ?, ?)",
        ...[id, kind, file, bytes, sha256],
      );
      enqueue(ledger, { kind, subjectId: id, label, bytes });
    }
  });
  return event;
}

export function seedEvents(ledger: Ledger, count: number, sizes?: FileSizes): Event[] {
  return ledger.transaction(() =>
    Array.from({ length: count }, (_, index) => seedEvent(ledger, sampleEvent(index), sizes)),
  );
}

/** A state folder with events waiting in its outbox, for a command to open. */
export function seededState(count: number, sizes?: FileSizes) {
  const ledger = Ledger.openForWriting(tempFolder());
  const events = seedEvents(ledger, count, sizes);
  ledger.close();
  return { state: ledger.stateFolder, events };
}
