import path from "node:path";
import { Ffmpeg } from "../media/ffmpeg.ts";
import { survey } from "../pipeline/discover.ts";
import { understand } from "../pipeline/dry-run.ts";
import { Namer } from "../sources/naming.ts";
import type { Source } from "../sources/source.ts";
import { EXIT, oneLine, printJsonArray, printTable } from "./output.ts";
import { describePlacement } from "./recordings.ts";
import type { Settings } from "./settings.ts";

/** Shows what a scan would understand from each file. It touches no state. */
export async function dryRun(
  settings: Settings,
  source: Source,
  options: { json?: boolean },
  signal: AbortSignal,
): Promise<void> {
  const parts = { ffmpeg: new Ffmpeg(settings.ffmpeg), namer: new Namer(settings.naming) };
  const found = await survey(source, { signal });
  for (const place of found.problems) console.error(oneLine(`${place.path}: ${place.problem}.`));
  const files = await understand(parts, source, found.recordings, signal);
  const listed = files.map(({ placement, problem, ...file }) => ({
    path: path.join(source.root, file.path),
    status: placement ? "pending" : "unnamed",
    ...describePlacement(placement),
    note: placement?.doubt ?? null,
    problem,
  }));
  if (options.json) await printJsonArray(listed);
  else {
    const rows = listed.map(({ camera, start, timeSource, preset, problem, note }, index) => [
      files[index]?.path ?? "",
      camera ?? "-",
      start ?? "-",
      [timeSource, preset].filter(Boolean).join(", "),
      problem ?? note ?? "",
    ]);
    printTable([["FILE", "CAMERA", "START", "TIME FROM", "NOTE"], ...rows]);
  }
  const isWhole = found.problems.length === 0 && files.every(({ placement }) => placement);
  process.exitCode = isWhole ? EXIT.done : EXIT.partial;
}
