// How time and memory grow with footage, with files and with events. Arguments choose among the parts, and
// `footage` may be given a folder of recordings.
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import os from "node:os";
import path from "node:path";
import { printTable } from "../../../agent/cli/output.ts";
import { loadSharp } from "../../../agent/media/pictures/sharp.ts";
import { isoTime } from "../../../agent/protocol/time.ts";
import { drawVideo } from "../drawn-video.ts";
import { DECKWATCH } from "../local-shore.ts";
import { deckwatchScan } from "./contenders.ts";
import { drawnHaul, footageIn, repeated } from "./footage.ts";
import { CAMERAS, madeLedger, START_MS } from "./ledgers.ts";
import { type Cost, measure, medianCost, run } from "./measure.ts";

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
    const state = [
      "--state",
      madeLedger(path.join(work, "events"), { events: 1_000_000, recordings: 0, days: 174 }),
    ];
    report("status, a million events", await timed("status", ...state));
    report(
      "a day's events of a million",
      await timed("events", ...state, "--json", "--since", "2025-03-01", "--until", "2025-03-02"),
    );
  },
  async year() {
    const year = { events: 100_000, recordings: 350_000, days: 365 };
    const state = ["--state", madeLedger(path.join(work, "year"), year)];
    report("a year's coverage", await timed("coverage", ...state));
    const out = path.join(work, "bookmarks.csv");
    report("a year's bookmarks", await timed("export", "bookmarks", out, "--force", ...state));
  },
  async photos() {
    const folder = path.join(work, "photos");
    const epoch = START_MS / 1000;
    await drawVideo(path.join(folder, `deck-a-${epoch}.mp4`), {
      seconds: 120,
      visits: [
        [20, 40],
        [80, 100],
      ],
    });
    const scan = () =>
      measure(() =>
        run(
          process.execPath,
          DECKWATCH,
          "scan",
          folder,
          "--state",
          mkdtempSync(path.join(work, "state-")),
          "--json",
        ),
      );
    // The summary's time for the video ends when its last event is published.
    const untilEvents = ({ result, ...cost }: Awaited<ReturnType<typeof scan>>): Cost => ({
      ...cost,
      peakBytes: 0,
      wallMs: JSON.parse(result).videoDoneMs,
    });
    const alone = await scan();
    const picture = await (await loadSharp())({
      create: { width: 64, height: 48, channels: 3, background: "teal" },
    })
      .jpeg()
      .toBuffer();
    mkdirSync(path.join(folder, "board"));
    for (let index = 0; index < 100_000; index++)
      writeFileSync(
        path.join(folder, "board", `board-a-${epoch + index}.jpg`),
        Buffer.concat([picture, Buffer.from(String(index))]),
      );
    const beside = await scan();
    report("two minutes of video, until its events are out", untilEvents(alone));
    report("the same, beside 100,000 photos", untilEvents(beside), untilEvents(alone));
    report("until those are hashed too", beside, alone);
  },
  async footage() {
    const folder = process.argv.slice(2).find((word) => !(word in PARTS));
    const short = await (folder ? footageIn(folder, work) : drawnHaul(work, 100));
    const long = await repeated(short, 10, work);
    const base = await deckwatchScan(short);
    report("a scan", base);
    report("ten times the footage", await deckwatchScan(long), base);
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
