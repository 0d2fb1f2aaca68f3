import { type CatchLine, catchRecord } from "../../agent/protocol/record.ts";
import type { ExportEvent, Format, Job } from "./job.ts";
import { csvLine, write } from "./writing.ts";

const COLUMNS = [
  ...["id", "vessel", "cameras", "time", "species", "faoCode", "fate", "count", "discardTime"],
  ...["lat", "lon", "review", "note"],
] as const;

export const catches: Format = {
  summary: "the catch record as CSV, a line for each animal",
  writes: "file",
  write: (job) => write(job.out, csvText(job)),
};

async function* csvText(job: Job): AsyncGenerator<string> {
  const views: ExportEvent[] = [];
  const selected = job.select({
    leaveOut: ({ kind }) => (kind === "catch" ? undefined : "of other kinds than catch"),
    load: (event) => event,
  });
  for await (const event of selected) views.push(event);
  yield csvLine(COLUMNS);
  for (const line of catchRecord(views)) yield csvLine(cellsOf(line));
}

function cellsOf({ vessel, views, position, ...line }: CatchLine): (string | number | null)[] {
  const cameras = views.map(({ camera }) => camera).join("; ");
  const row = {
    ...line,
    vessel: vessel ?? null,
    cameras,
    lat: position?.lat ?? null,
    lon: position?.lon ?? null,
  };
  return COLUMNS.map((column) => row[column]);
}
