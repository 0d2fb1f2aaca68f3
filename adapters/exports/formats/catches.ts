import { type CatchLine, type ExportedRecord, isChosen } from "../../../agent/protocol/record.ts";
import type { Format, Job } from "../job.ts";
import { type Cell, csvLine, write, writeJson } from "../writing.ts";

const COLUMNS = [
  ...[
    "id",
    "vessel",
    "cameras",
    "time",
    "species",
    "faoCode",
    "fate",
    "count",
    "discardTime",
    "lat",
    "lon",
    "review",
  ],
  ...["note", "trip", "haul", "zones", "lengthCm", "condition", "comment", "reviewedBy", "reviewedAt"],
] as const;

const DRAFT_NOTICE =
  "A draft from Deckwatch, for an analyst to complete. It lacks mandatory fields, has not been validated, and claims no compliance with any standard.";

function recordOf({ input }: Job): ExportedRecord {
  if (!input.record) throw new Error("this format needs the catch record");
  return input.record;
}

/** Accounts for every line, as a job does for events. */
async function* chosenLines(job: Job): AsyncGenerator<CatchLine> {
  const [record, { report }] = [recordOf(job), job];
  for await (const line of record.lines()) {
    job.input.signal.throwIfAborted();
    if (isChosen(line, record.filter)) {
      report.exported++;
      yield line;
    } else if (
      record.filter.verdict === undefined &&
      isChosen(line, { ...record.filter, verdict: "rejected" })
    ) {
      job.leaveOut("rejected in review");
    }
  }
}

export const catches: Format = {
  summary: "the catch record as CSV, a line for each animal",
  writes: "file",
  counts: "catch",
  write: (job) => write(job.out, csvText(job)),
};

async function* csvText(job: Job): AsyncGenerator<string> {
  yield csvLine(COLUMNS);
  for await (const line of chosenLines(job)) {
    const { vessel, camera, views, position, zones } = line;
    const row = {
      ...{ ...line, vessel, lat: position?.lat, lon: position?.lon, zones: zones.join("; ") },
      ...(await recordOf(job).periodsOf(line)),
      cameras: views.map((view) => view.camera).join("; ") || camera,
    };
    yield csvLine(COLUMNS.map((column): Cell => row[column]));
  }
}

export const spcLongline: Format = {
  summary: "the catch record as a draft in the Pacific Community's longline format",
  writes: "file",
  counts: "catch",
  async write(job) {
    const lines: CatchLine[] = [];
    for await (const line of chosenLines(job)) lines.push(line);
    await writeJson(job.out, { draft: DRAFT_NOTICE, em_trip: await recordOf(job).longline(lines) });
  },
};
