// Times the review page's queries where they are slowest, with every event on one vessel and in one trip:
// scripts/bench review [EVENTS] [SHARE_OF_CATCHES]

import { randomBytes } from "node:crypto";
import { mkdtemp, rm } from "node:fs/promises";
import os from "node:os";
import path from "node:path";
import { sql } from "kysely";
import { printTable } from "../../../agent/cli/output.ts";
import { fleetFrom } from "../../../agent/cli/shore/environment.ts";
import { plainLog } from "../../../agent/cli/wiring/process.ts";
import { type Event, eventSchema, FATES } from "../../../agent/protocol/event.ts";
import { isoTime } from "../../../agent/protocol/time.ts";
import { EMBEDDING_LENGTH, normalised } from "../../../agent/vision/taught/embedding.ts";
import type { FleetSettings } from "../../../shore/fleet/settings.ts";
import { storeMessages } from "../../../shore/receiving/messages.ts";
import { judge } from "../../../shore/record/judging.ts";
import { addReviewer, newSecret, sha256Of } from "../../../shore/review/reviewers.ts";
import { cropKey } from "../../../shore/review/teaching/embeddings.ts";
import { startServer } from "../../../shore/server.ts";
import { openStore, type Store } from "../../../shore/store/store.ts";
import { takeLogbook } from "../../../shore/trips/editing.ts";
import { startFleetServers } from "../local-fleet.ts";
import { timePageQueries } from "./review-queries.ts";

const VESSEL = "example-1";
const EVENTS = Number(process.argv[2] ?? 100_000);
const SHARE_OF_CATCHES = Number(process.argv[3] ?? 0.5);
const [FIRST_MS, DAYS, DAY_MS, HAUL_MS, FILE_MS] = [
  Date.UTC(2025, 2, 1),
  100,
  86_400_000,
  36_000_000,
  300_000,
];
const CODES = ["YFT", "BET", "ALB", "SKJ", "SWO", "DOL", "BSH"];
const BATCH_EVENTS = 1000;
const REVIEWED_ONE_IN = 10;

/** A trip of a haul a day, ten hours long, seen by two cameras. */
function eventAt(index: number): Event {
  const perDay = EVENTS / DAYS;
  const day = Math.floor(index / perDay);
  const startMs = FIRST_MS + day * DAY_MS + Math.floor((((index - (index % 2)) % perDay) / perDay) * HAUL_MS);
  const [start, end, sha256] = [isoTime(startMs), isoTime(startMs + 9000), sha256Of(String(index))];
  const file = { bytes: 1, sha256, width: 1280, height: 720 };
  const [camera, pair] = [`deck-${index % 2}`, index >> 1];
  const isCatch = (pair % 100) / 100 < SHARE_OF_CATCHES;
  const recording = {
    path: `${start}.mp4`,
    sha256: recordingAt(camera, startMs),
    offsetMs: startMs % FILE_MS,
  };
  return eventSchema.parse({
    ...{
      id: sha256.slice(0, 16),
      revision: 1,
      kind: "sighting",
      camera,
      start,
      end,
      recordings: [recording],
    },
    ...{ label: ["person", "bird", "boat"][pair % 3], score: 0.5 + (index % 50) / 100 },
    ...(isCatch && {
      kind: "catch",
      label: "fish",
      time: start,
      fate: FATES[pair % 4],
      faoCode: CODES[pair % 7],
    }),
    position: { lat: 57 + Math.sin(index / 9000), lon: -14 + index / 40_000 },
    intervals: [{ kind: "haul", name: `H${day + 1}`, start: isoTime(FIRST_MS + day * DAY_MS) }],
    ...{
      still: { ...file, time: start, boxes: [[0.1, 0.1, 0.5, 0.5]] },
      tracks: file,
      clip: { ...file, start, end },
    },
  });
}

function recordingAt(camera: string, timeMs: number): string {
  return sha256Of(`${camera} ${Math.floor(timeMs / FILE_MS)}`);
}

async function fill({ database }: Store, by: string): Promise<void> {
  const author = { database, vessel: VESSEL, by };
  for (let first = 0; first < EVENTS; first += BATCH_EVENTS) {
    const events = Array.from({ length: BATCH_EVENTS }, (_, index) => eventAt(first + index));
    await storeMessages(
      database,
      VESSEL,
      events.map((body) => ({ kind: "event", body })),
    );
    // As if every catch had been compared. What the vectors hold changes no time.
    const embeddings = events.flatMap(({ kind, still }) => {
      const box = kind === "catch" && still?.boxes[0];
      if (!box) return [];
      const vector = Buffer.from(normalised(randomBytes(EMBEDDING_LENGTH)).buffer);
      return { vessel: VESSEL, crop: cropKey(still.sha256, box), vector };
    });
    if (embeddings.length > 0) await database.insertInto("embeddings").values(embeddings).execute();
    await judge(
      author,
      events.filter((_, index) => index % REVIEWED_ONE_IN === 0).map(({ id }) => id),
      {},
    );
  }
  for (let day = 0; day < DAYS; day++) {
    const rows = Array.from({ length: (2 * DAY_MS) / FILE_MS }, (_, index) => {
      const [camera, start_ms] = [`deck-${index % 2}`, FIRST_MS + day * DAY_MS + (index >> 1) * FILE_MS];
      const place = { camera, start_ms, end_ms: start_ms + FILE_MS, examined_ms: FILE_MS };
      return {
        vessel: VESSEL,
        chain: "bench",
        id: day * 1000 + index,
        entry: 0,
        ...place,
        sha256: recordingAt(camera, start_ms),
      };
    });
    await database.insertInto("recordings").values(rows).execute();
  }
  const hauls = Array.from({ length: DAYS }, (_, day) => ({
    ...{ name: String(day + 1), start: isoTime(FIRST_MS + day * DAY_MS), end: null, isWholeDay: false },
    rows: CODES.map((faoCode) => ({ species: faoCode, faoCode, fate: null, count: 100, weightKg: null })),
  }));
  await takeLogbook(author, { file: "bench.csv", sha256: sha256Of(""), hauls, notes: [] }, {});
}

async function timeOn(fleet: FleetSettings | undefined): Promise<Record<string, number>> {
  const folder = await mkdtemp(path.join(os.tmpdir(), "deckwatch-bench-"));
  const store = await openStore(folder, { create: true, fleet });
  const server = await startServer(store, { host: "127.0.0.1", port: 0 }, plainLog());
  try {
    const account = { name: "bench", password: newSecret() };
    await addReviewer(store.database, account);
    await fill(store, account.name);
    // A server that has run for a day has done this by itself.
    if (fleet) await sql`vacuum analyze`.execute(store.database);
    return await timePageQueries(server.url, account, VESSEL);
  } finally {
    await server.close();
    await store.close();
    await rm(folder, { recursive: true });
  }
}

const sqlite = await timeOn(undefined);
const servers = await startFleetServers({ durable: true });
const postgres = await timeOn(fleetFrom(await servers.newEnvironment())).finally(() => servers.remove());
const rows = Object.keys(sqlite).map((name) => [name, `${sqlite[name]} ms`, `${postgres[name]} ms`]);
printTable([["VIEW", "SQLITE", "POSTGRESQL"], ...rows]);
