// What the scan benchmarks run on: any folder of recordings, or footage that they draw themselves.
import { existsSync } from "node:fs";
import { mkdir, readFile, writeFile } from "node:fs/promises";
import os from "node:os";
import path from "node:path";
import { UsageError } from "../../../agent/platform/errors.ts";
import { isoTime, type Span } from "../../../agent/protocol/time.ts";
import { drawHaul, type HaulTruth, planHaul } from "../drawn-haul.ts";
import { drawVideo } from "../drawn-video.ts";
import { outputOf } from "../local-shore.ts";
import { inParallel, run } from "./measure.ts";

export interface Recorded extends Span {
  file: string;
  camera: string;
}

export interface Footage {
  folder: string;
  files: Recorded[];
  /** The folder's deckwatch.yaml, or else settings with the haul's line. */
  config: string;
  /** From its truth.json, which holds either a haul or a list of visits. */
  haul?: HaulTruth | undefined;
  visits?: Span[] | undefined;
}

/** DVR-Scan is kept here between runs. */
export const CACHE = path.join(os.tmpdir(), "deckwatch-bench");
const DRAWN = { startSeconds: 1_743_000_000, seconds: 600, fileSeconds: 300 };
/** In seconds, for each file. They differ, or one file would be the other's duplicate. */
const DRAWN_VISITS: [number, number][][] = [
  [
    [70, 84],
    [190, 215],
  ],
  [
    [40, 62],
    [230, 246],
  ],
];

/** `work` is a folder for what it has to write. */
export async function footageIn(folder: string, work: string): Promise<Footage> {
  const [own, truthFile] = [path.join(folder, "deckwatch.yaml"), path.join(folder, "truth.json")];
  const truth: HaulTruth | { start: string; end: string }[] | undefined = existsSync(truthFile)
    ? JSON.parse(await readFile(truthFile, "utf8"))
    : undefined;
  const haul = Array.isArray(truth) ? undefined : truth;
  const visits = Array.isArray(truth)
    ? truth.map(({ start, end }) => ({ startMs: Date.parse(start), endMs: Date.parse(end) }))
    : undefined;
  const config = existsSync(own) ? own : path.join(work, `${path.basename(folder)}.yaml`);
  if (config !== own)
    await writeFile(
      config,
      JSON.stringify({ counting: { lines: haul ? { [haul.camera]: haul.line } : {} } }),
    );

  const named: { path: string; camera: string | null; start: string | null }[] = JSON.parse(
    await outputOf("scan", folder, "--dry-run", "--json", "--config", config),
  );
  const files = await inParallel(named, 1, async ({ path: name, camera, start }): Promise<Recorded> => {
    const file = path.resolve(folder, name);
    if (camera === null || start === null) throw new UsageError(`${file} has no camera or time in its name.`);
    const seconds = await run(
      "ffprobe",
      ..."-v error -show_entries format=duration -of csv=p=0".split(" "),
      file,
    );
    if (!(Number(seconds) > 0)) throw new UsageError(`${file} does not say how long it is.`);
    return { file, camera, startMs: Date.parse(start), endMs: Date.parse(start) + Number(seconds) * 1000 };
  });
  if (files.length === 0) throw new UsageError(`${folder} holds no recordings.`);
  return { folder, files, config, haul, visits };
}

export async function drawnHaul(work: string, everySeconds: number): Promise<Footage> {
  const folder = path.join(work, `drawn-haul-${everySeconds}`);
  const truth = await drawHaul(folder, { ...DRAWN, hauled: planHaul(DRAWN.seconds, everySeconds, 1) });
  await writeFile(path.join(folder, "truth.json"), JSON.stringify(truth));
  return footageIn(folder, work);
}

export async function drawnTrip(work: string): Promise<Footage> {
  const folder = path.join(work, "drawn-trip");
  const files = DRAWN_VISITS.map((visits, index) => ({
    visits,
    start: DRAWN.startSeconds + index * DRAWN.fileSeconds,
  }));
  await inParallel(files, 2, ({ visits, start }) =>
    drawVideo(path.join(folder, `DECK-drawn-${start}.mp4`), { seconds: DRAWN.fileSeconds, visits }),
  );
  const visits = files.flatMap(({ visits: own, start }) =>
    own.map(([from, to]) => ({ start: isoTime((start + from) * 1000), end: isoTime((start + to) * 1000) })),
  );
  await writeFile(path.join(folder, "truth.json"), JSON.stringify(visits));
  return footageIn(folder, work);
}

/** The footage so many times, one after another. Each copy gets a comment of its own, or it would be a duplicate. */
export async function repeated(footage: Footage, times: number, work: string): Promise<Footage> {
  const folder = path.join(work, `${path.basename(footage.folder)}-${times}-times`);
  await mkdir(folder);
  const edges = footage.files.flatMap(({ startMs, endMs }) => [startMs, endMs]);
  const periodMs = Math.max(...edges) - Math.min(...edges);
  for (let time = 0; time < times; time++) {
    await inParallel(footage.files, 2, ({ file, camera, startMs }) => {
      const name = `${camera}-copy-${Math.round((startMs + time * periodMs) / 1000)}${path.extname(file)}`;
      const copying = ["-c", "copy", "-metadata", `comment=${time}`, path.join(folder, name)];
      return run("ffmpeg", "-nostdin", "-v", "error", "-i", file, ...copying);
    });
  }
  return { ...(await footageIn(folder, work)), config: footage.config };
}
