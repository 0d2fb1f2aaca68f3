// Times the review page's queries where they are slowest, with every event on one vessel, on SQLite:
// scripts/bench review [EVENTS]
import { mkdtemp, rm } from "node:fs/promises";
import os from "node:os";
import path from "node:path";
import { plainLog } from "../../../agent/cli/context.ts";
import { printTable } from "../../../agent/cli/output.ts";
import { type Event, eventSchema } from "../../../agent/protocol/event.ts";
import { isoTime } from "../../../agent/protocol/time.ts";
import { storeMessages } from "../../../shore/messages.ts";
import { judge } from "../../../shore/record/judging.ts";
import { addReviewer, newSecret, sha256Of } from "../../../shore/review/reviewers.ts";
import { startServer } from "../../../shore/server.ts";
import { openStore } from "../../../shore/store.ts";
import { timePageQueries } from "./review-queries.ts";

const VESSEL = "example-1";
const BATCH_EVENTS = 1000;
const REVIEWED_ONE_IN = 10;

function eventAt(index: number): Event {
  const startMs = Date.UTC(2025, 2, 1) + index * 30_000;
  const [start, end, sha256] = [isoTime(startMs), isoTime(startMs + 9000), sha256Of(String(index))];
  const file = { bytes: 1, sha256, width: 1280, height: 720 };
  return eventSchema.parse({
    ...{ id: sha256.slice(0, 16), revision: 1, kind: "sighting", camera: `deck-${index % 4}`, start, end },
    ...{ label: ["person", "bird", "boat"][index % 3], score: 0.5 + (index % 50) / 100 },
    position: { lat: 57 + Math.sin(index / 9000), lon: -9 + index / 40_000 },
    recordings: [{ path: `${start}.mp4`, sha256, offsetMs: 0 }],
    ...{
      still: { ...file, time: start, boxes: [[0.1, 0.1, 0.5, 0.5]] },
      tracks: file,
      clip: { ...file, start, end },
    },
  });
}

/** Of the server and its caller together. Other work on the machine does not add to it. */
function processorMs(): number {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1000;
}

const folder = await mkdtemp(path.join(os.tmpdir(), "deckwatch-bench-"));
const store = await openStore(folder, { create: true });
const server = await startServer(store, { host: "127.0.0.1", port: 0 }, plainLog());
try {
  const account = { name: "bench", password: newSecret() };
  await addReviewer(store.database, account);
  for (let first = 0; first < Number(process.argv[2] ?? 100_000); first += BATCH_EVENTS) {
    const events = Array.from({ length: BATCH_EVENTS }, (_, index) => eventAt(first + index));
    await storeMessages(
      store.database,
      VESSEL,
      events.map((body) => ({ kind: "event", body })),
    );
    const ids = events.filter((_, index) => index % REVIEWED_ONE_IN === 0).map(({ id }) => id);
    await judge({ database: store.database, vessel: VESSEL, by: account.name }, ids, {});
  }
  const elapsed = await timePageQueries(server.url, account, VESSEL);
  const busy = await timePageQueries(server.url, account, VESSEL, processorMs);
  const rows = Object.keys(elapsed).map((name) => [name, `${elapsed[name]} ms`, `${busy[name]} ms`]);
  printTable([["QUERY", "ELAPSED", "PROCESSOR"], ...rows]);
} finally {
  await server.close();
  await store.close();
  await rm(folder, { recursive: true });
}
