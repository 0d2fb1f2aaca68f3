// What the chain costs for 30,000 recordings: time to sign, bytes to send, and time to verify.

import { randomBytes } from "node:crypto";
import { mkdtempSync, rmSync } from "node:fs";
import os from "node:os";
import path from "node:path";
import { holdingsOfBox } from "../../../agent/evidence/box.ts";
import { checkHoldings } from "../../../agent/evidence/holdings.ts";
import { chainMessagesAfter } from "../../../agent/ledger/chain/chain.ts";
import { Ledger } from "../../../agent/ledger/ledger.ts";
import { addRecording, updateRecording } from "../../../agent/ledger/recordings/recordings.ts";
import { rememberSource } from "../../../agent/ledger/recordings/sources.ts";

const RECORDINGS = 30_000;
const DURATION_MS = 300_000;

const ledger = Ledger.openForWriting(mkdtempSync(path.join(os.tmpdir(), "deckwatch-chain-")));
const sourceId = rememberSource(ledger, { key: "drive", root: "/media/trip" });

function record(index: number): void {
  const startMs = Date.UTC(2025, 0) + index * DURATION_MS;
  const name = Buffer.from(`DECK-trip-${startMs / 1000}.mp4`);
  updateRecording(ledger, addRecording(ledger, { sourceId, path: name, bytes: 38e6, modifiedMs: startMs }), {
    sha256: randomBytes(32).toString("hex"),
    placement: { camera: "DECK", startMs, timeSource: "name" },
    durationMs: DURATION_MS,
    examinedMs: DURATION_MS,
    status: "examined",
  });
}

async function timed(name: string, work: () => unknown): Promise<void> {
  const before = process.cpuUsage();
  await work();
  const { user, system } = process.cpuUsage(before);
  console.log(`${name}: ${((user + system) / 1e6).toFixed(1)} s of CPU`);
}

await timed(`Storing and signing ${RECORDINGS} recordings`, () =>
  ledger.transaction(() => Array.from({ length: RECORDINGS }, (_, index) => record(index))),
);
await timed("Verifying them", () => checkHoldings(holdingsOfBox(ledger, new AbortController().signal)));
console.log(
  `To send: ${Math.round(JSON.stringify(chainMessagesAfter(ledger, 0)).length / RECORDINGS)} bytes a recording`,
);
ledger.close();
rmSync(ledger.stateFolder, { recursive: true });
