// How time and memory grow with footage, with files and with events. Arguments choose among the parts.
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import os from "node:os";
import path from "node:path";
import { printTable } from "../../../agent/cli/output.ts";
import { getEvent, saveMessage } from "../../../agent/ledger/events.ts";
import { draft } from "../../../agent/ledger/findings.ts";
import { Ledger } from "../../../agent/ledger/ledger.ts";
import { eventSchema } from "../../../agent/protocol/event.ts";
import { isoTime } from "../../../agent/protocol/time.ts";
import { DECKWATCH } from "../local-shore.ts";
import { deckwatchScan } from "./contenders.ts";
import { type Cost, measure, medianCost, run } from "./measure.ts";
import { madeTrip } from "./trips.ts";

const START_MS = Date.UTC(2025, 0);
const CAMERAS = 4;
const work = mkdtempSync(path.join(os.tmpdir(), "deckwatch-scale-"));
const rows = [["", "WALL S", "PEAK MB", "TIME RATIO", "MEMORY RATIO"]];

function report(name: string, { wallMs, peakBytes }: Cost, base?: Cost): void {
  const ratios = base
    ? [wallMs / base.wallMs, peakBytes / base.peakBytes].map((ratio) =>
        Number.isFinite(ratio) ? ratio.toFixed(2) : "-",
      )
    : [];
  rows.push([name, (wallMs / 1000).toFixed(2), peakBytes ? (peakBytes / 1e6).toFixed(0) : "-", ...ratios]);
}

async function timed(...args: string[]): Promise<Cost> {
  const costs: Cost[] = [];
  for (let round = 0; round < 3; round++)
    costs.push(await measure(() => run(process.execPath, DECKWATCH, ...args)));
  return medianCost(costs);
}

function folderOfNames(count: number): string {
  const folder = path.join(work, `names-${count}`);
  for (let index = 0; index < count; index++) {
    const time = isoTime(START_MS + Math.floor(index / CAMERAS) * 300_000);
    const camera = path.join(folder, time.slice(0, 10), `cam${index % CAMERAS}`);
    mkdirSync(camera, { recursive: true });
    writeFileSync(path.join(camera, `${time.slice(0, 19).replace(/[T:]/g, "-")}.mp4`), "");
  }
  return folder;
}

/** An event a minute on each camera, all waiting in the outbox. */
function ledgerOfEvents(count: number): string {
  const ledger = Ledger.openForWriting(path.join(work, "state"));
  ledger.transaction(() => {
    for (let index = 0; index < count; index++) {
      const startMs = START_MS + index * (60_000 / CAMERAS);
      const finding = {
        kind: "sighting",
        camera: `cam${index % CAMERAS}`,
        label: "person",
        startMs,
        endMs: startMs + 9000,
      };
      const stored = getEvent(ledger, draft(ledger, finding));
      const { kind, camera, label } = finding;
      const rest = {
        revision: 1,
        score: 0.9,
        start: isoTime(startMs),
        end: isoTime(finding.endMs),
        position: null,
        clip: null,
      };
      if (stored)
        saveMessage(ledger, stored, eventSchema.parse({ id: stored.id, kind, camera, label, ...rest }), null);
    }
  });
  ledger.close();
  return ledger.stateFolder;
}

const PARTS: Record<string, () => Promise<void>> = {
  async names() {
    report("--help", await timed("--help"));
    const naming = (count: number): Promise<Cost> =>
      timed("scan", folderOfNames(count), "--dry-run", "--json", "--timezone", "Pacific/Auckland");
    const few = await naming(3000);
    report("list and name 3,000 files", few);
    report("list and name 30,000 files", await naming(30_000), few);
  },
  async events() {
    const state = ["--state", ledgerOfEvents(1_000_000)];
    report("status, a million events", await timed("status", ...state));
    report(
      "a day's events of a million",
      await timed("events", ...state, "--json", "--since", "2025-03-01", "--until", "2025-03-02"),
    );
  },
  async footage() {
    const [short, long] = [await madeTrip(30), await madeTrip(300)];
    const base = await measure(() => deckwatchScan(short));
    report("scan 30 minutes", base);
    report("scan 300 minutes", await measure(() => deckwatchScan(long)), base);
  },
};

try {
  for (const [name, part] of Object.entries(PARTS)) {
    if (process.argv.length === 2 || process.argv.includes(name)) await part();
  }
} finally {
  printTable(rows);
  rmSync(work, { recursive: true });
}
