import path from "node:path";
import { isoTime } from "../../../agent/protocol/time.ts";
import type { ExportEvent, Format, Job } from "../job.ts";
import { jsonArray, writeCsv, writeLines } from "../writing.ts";

const COLUMNS = [
  ...["id", "vessel", "camera", "kind", "label", "score", "start", "end", "file", "offsetSeconds"],
  ...["durationSeconds", "lat", "lon", "speedKnots", "zones", "intervals"],
  ...["species", "faoCode", "direction", "fate", "verdict", "note"],
] as const;
type Bookmark = Record<(typeof COLUMNS)[number], string | number | null>;

function bookmarkOf(event: ExportEvent): Bookmark {
  const { id, camera, kind, label, score, start, end, note } = event;
  const [recording] = event.recordings;
  return {
    id,
    vessel: event.vessel ?? null,
    camera,
    kind,
    label,
    score,
    start,
    end,
    file: recording?.path ?? null,
    offsetSeconds: recording ? recording.offsetMs / 1000 : null,
    durationSeconds: (Date.parse(end) - Date.parse(start)) / 1000,
    lat: event.position?.lat ?? null,
    lon: event.position?.lon ?? null,
    speedKnots: event.speedKnots,
    zones: event.zones.join("; "),
    intervals: event.intervals.map((interval) => `${interval.kind} ${interval.name}`).join("; "),
    species: event.species?.label ?? null,
    faoCode: event.faoCode ?? null,
    direction: event.direction ?? null,
    fate: event.fate ?? null,
    verdict: event.verdict?.state ?? null,
    note,
  };
}

export const bookmarks: Format = {
  summary: "each event's source file, offset, time and position; JSON if OUT ends in .json, else CSV",
  writes: "file",
  write(job) {
    const rows = job.select({ load: bookmarkOf });
    return path.extname(job.out).toLowerCase() === ".json"
      ? writeLines(job.out, jsonArray(rows))
      : writeCsv(job.out, COLUMNS, rows);
  },
};

export const geojson: Format = {
  summary: "events as points on a map",
  writes: "file",
  write: (job) => writeLines(job.out, geojsonText(job)),
};

async function* geojsonText(job: Job): AsyncGenerator<string> {
  yield '{"type":"FeatureCollection","features":';
  yield* jsonArray(job.select({ load: featureOf }));
  yield "}\n";
}

function featureOf(event: ExportEvent) {
  const { id, position } = event;
  const geometry = position && { type: "Point", coordinates: [position.lon, position.lat] };
  return { type: "Feature", id, geometry, properties: bookmarkOf(event) };
}

export const camio: Format = {
  summary: "Camio's label JSON",
  writes: "file",
  write: (job) => writeLines(job.out, camioText(job)),
};

async function* camioText(job: Job): AsyncGenerator<string> {
  const dateOf = (timeMs: number | undefined): string =>
    JSON.stringify(timeMs === undefined ? null : isoTime(timeMs).replace("Z", "-0000"));
  let [firstMs, lastMs]: (number | undefined)[] = [];
  yield '{"job_id":null,"labels":{';
  for await (const { start, camera, label, species } of job.events()) {
    const separator = lastMs === undefined ? "\n" : ",\n";
    // The time is the key, so events that start together are spaced a millisecond apart.
    lastMs = Math.max(Date.parse(start), (lastMs ?? Number.NEGATIVE_INFINITY) + 1);
    firstMs ??= lastMs;
    const entry = { camera: { name: camera ?? "" }, labels: [...new Set([label, species?.label ?? label])] };
    yield `${separator}${dateOf(lastMs)}:${JSON.stringify(entry)}`;
  }
  yield `\n},"earliest_date":${dateOf(firstMs)},"latest_date":${dateOf(lastMs)}}\n`;
}
