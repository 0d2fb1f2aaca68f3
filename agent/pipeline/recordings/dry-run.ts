import { doubtDates } from "../../events/doubts.ts";
import { Clock } from "../../ledger/clock.ts";
import { probeHeader } from "../../media/probe/probe.ts";
import { causeOf } from "../../platform/errors.ts";
import { Chapters } from "../../sources/naming/chapters.ts";
import type { NamedFile } from "../../sources/naming/naming.ts";
import { fileOf, type Placement } from "../../sources/recording.ts";
import { pathText, type Source } from "../../sources/source.ts";
import type { SourceFile } from "../../sources/walk.ts";
import { isReadFailure } from "../errors.ts";
import type { Pipeline } from "../pipeline.ts";
import { presentOf } from "./doubts.ts";
import { namedFile } from "./place.ts";

interface Understanding {
  /** Below the source. */
  path: string;
  placement: Placement | null;
  problem: string | null;
}

/** What a scan would make of each file's name. Only files whose names hold no time are opened. */
export async function understand(
  { ffmpeg, namer }: Pick<Pipeline, "ffmpeg" | "namer">,
  source: Source,
  files: readonly SourceFile[],
  signal: AbortSignal,
): Promise<Understanding[]> {
  const read: { path: string; named: NamedFile; failure?: string }[] = [];
  for (const file of files) {
    const entry: (typeof read)[number] = { path: pathText(file.path), named: namedFile(source, file, null) };
    read.push(entry);
    if (namer.name(entry.named).state !== "needs-probe") continue;
    try {
      entry.named.header = await probeHeader(ffmpeg, fileOf({ ...source, ...file }), signal);
    } catch (error) {
      if (!isReadFailure(error)) throw error;
      entry.failure = causeOf(error);
    }
  }
  const chapters = new Chapters(
    namer,
    read.map(({ named }) => named),
  );
  const understood = read.map(({ path, named, failure = null }): Understanding => {
    const naming = chapters.name(named);
    if (naming.state === "placed") return { path, placement: naming.placement, problem: null };
    return { path, placement: null, problem: [failure, naming.problem].filter(Boolean).join("; ") || null };
  });
  const placements = understood.flatMap(({ placement }) => placement ?? []);
  const doubts = doubtDates(
    placements.map(({ startMs }) => startMs),
    { nowMs: presentOf(new Clock(undefined)), elsewhere: [] },
  );
  for (const [index, placement] of placements.entries())
    placement.doubt = [doubts[index], placement.doubt].filter(Boolean).join("; ") || undefined;
  return understood;
}
