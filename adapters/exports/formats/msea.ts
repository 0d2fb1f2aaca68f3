import path from "node:path";
import type { ExportEvent, Format } from "../job.ts";
import { keyOf, Numbering, safeWord } from "../names.ts";
import { type Cell, inertText, startCsv, writeJson } from "../writing.ts";

const LISTS = ["csv", "biigle", "status", "measurement", "stream", "comment"] as const;

interface Table {
  name: string;
  /** Which of `config.json`'s lists names its config file. */
  list: (typeof LISTS)[number];
  config: object;
}

type Row = Record<string, Cell>;
/** A table's rows all have the same columns. `id` and `timestamp` default to the event's. */
type Entry = [Table, Row];

const OBSERVATIONS: Table = {
  name: "observations",
  list: "csv",
  config: {
    label_tree_file: "label_tree.json",
    label_column: "label",
    medium_filename_column: "medium_filename",
  },
};
const STATUSES: Table = { name: "statuses", list: "status", config: {} };
const COMMENTS: Table = { name: "comments", list: "comment", config: { comment_column: "comment" } };
const POSITIONS: Table = { name: "positions", list: "stream", config: { x_column: "x", y_column: "y" } };

/** A table for each quantity, as the quantities are not known until the last event is read. */
function measurements(quantity: string): Table {
  const isPlain = /^[a-z0-9_]{1,24}$/.test(quantity);
  return {
    name: `measurements_${isPlain ? quantity : `${safeWord(quantity)}_${keyOf(quantity).slice(0, 8)}`}`,
    list: "measurement",
    config: { configs: [{ column_name: "value", id_column: "id", measurement_type: quantity }] },
  };
}

export const msea: Format = {
  summary: "CSV and config files for the DFO annotation database (not verified against its importer)",
  writes: "folder",
  async write(job) {
    const labels = new Numbering(1);
    const started = new Map<string, Table & { add(row: Row): Promise<void> }>();
    for await (const event of job.events()) {
      for (const [table, cells] of entriesOf(event)) {
        const row = { id: event.id, timestamp: timestampOf(event.start), ...cells };
        const open = started.get(table.name) ?? { ...table, add: await startTable(job.out, table, row) };
        started.set(table.name, open);
        await open.add(row);
        if (table === OBSERVATIONS) labels.numberOf(inertText(event.label));
      }
    }
    const lists = LISTS.map((list) => [
      `${list}_configs`,
      [...started.values()].filter((table) => table.list === list).map(({ name }) => `${name}.json`),
    ]);
    await writeJson(path.join(job.out, "label_tree.json"), labels.list());
    await writeJson(path.join(job.out, "config.json"), Object.fromEntries(lists));
  },
};

async function startTable(folder: string, { name, config }: Table, firstRow: Row) {
  const common = { db_file: `${name}.csv`, id_column: "id", timestamp_column: "timestamp" };
  await writeJson(path.join(folder, `${name}.json`), { ...common, ...config });
  return startCsv(path.join(folder, common.db_file), Object.keys(firstRow));
}

function* entriesOf(event: ExportEvent): Generator<Entry> {
  const { id, kind, label, camera, score, end, note, position, speedKnots } = event;
  // An event with no score, such as a gap, describes the survey itself. It is exported as a status.
  if (score === null) {
    yield [STATUSES, { id: `${id}-start`, status: `${kind} start`, label, camera }];
    yield [STATUSES, { id: `${id}-end`, timestamp: timestampOf(end), status: `${kind} end`, label, camera }];
  } else {
    yield [OBSERVATIONS, { label, kind, camera, medium_filename: event.recordings[0]?.path }];
    yield [measurements("score"), { value: score }];
  }
  if (note) yield [COMMENTS, { comment: note }];
  if (position) yield [POSITIONS, { x: position.lon, y: position.lat }];
  if (speedKnots !== null) yield [measurements("speed_knots"), { value: speedKnots }];
  yield* readingsOf(event);
}

function readingsOf({ id: eventId, readings }: ExportEvent): Entry[] {
  return Object.entries(readings).map(([name, value], index) => {
    const id = `${eventId}-${index + 1}`;
    if (typeof value === "number") return [measurements(name), { id, value }];
    if (typeof value === "string") return [COMMENTS, { id, comment: `${name}: ${value}` }];
    return [STATUSES, { id, status: value ? "on" : "off", label: name, camera: null }];
  });
}

function timestampOf(time: string): string {
  return `${time.slice(0, 19)}Z`;
}
