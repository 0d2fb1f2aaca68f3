import path from "node:path";
import type { ExportEvent, Format } from "./job.ts";
import { Numbering } from "./names.ts";
import { type Cell, inertText, startCsv, writeJson } from "./writing.ts";

type Row = Record<string, Cell>;

interface Table {
  name: string;
  /** The list in `config.json` that names this table's config file. */
  list: string;
  /** Besides `id` and `timestamp`. */
  columns: string[];
  config: object;
  rowsOf(event: ExportEvent): Row[];
}

/** Gaps and camera faults say how the survey went. They are not observations. */
function isObservation({ score }: ExportEvent): boolean {
  return score !== null;
}

const TABLES: Table[] = [
  {
    name: "observations",
    list: "csv_configs",
    columns: ["label", "kind", "camera", "medium_filename"],
    config: {
      label_tree_file: "label_tree.json",
      label_column: "label",
      medium_filename_column: "medium_filename",
    },
    rowsOf: (event) => {
      const { label, kind, camera, recordings } = event;
      return isObservation(event) ? [{ label, kind, camera, medium_filename: recordings[0]?.path }] : [];
    },
  },
  {
    name: "statuses",
    list: "status_configs",
    columns: ["status", "label", "camera"],
    config: {},
    rowsOf: (event) => {
      const { id, kind, label, camera, end } = event;
      if (isObservation(event)) return [];
      return [
        { id: `${id}-start`, status: `${kind} start`, label, camera },
        { id: `${id}-end`, status: `${kind} end`, label, camera, timestamp: timestampOf(end) },
      ];
    },
  },
  {
    name: "measurements",
    list: "measurement_configs",
    columns: ["score", "duration_seconds"],
    config: {
      configs: ["score", "duration_seconds"].map((name) => ({
        column_name: name,
        id_column: "id",
        measurement_type: name,
      })),
    },
    rowsOf: (event) => {
      const { score, start, end } = event;
      return isObservation(event)
        ? [{ score, duration_seconds: (Date.parse(end) - Date.parse(start)) / 1000 }]
        : [];
    },
  },
  {
    name: "comments",
    list: "comment_configs",
    columns: ["comment"],
    config: { comment_column: "comment" },
    rowsOf: ({ note }) => (note ? [{ comment: note }] : []),
  },
  {
    name: "positions",
    list: "stream_configs",
    columns: ["x", "y"],
    config: { x_column: "x", y_column: "y" },
    rowsOf: ({ position }) => (position ? [{ x: position.lon, y: position.lat }] : []),
  },
];

export const msea: Format = {
  summary: "CSV and config files for the DFO annotation database (not verified against its importer)",
  writes: "folder",
  async write(job) {
    const labels = new Numbering(1);
    const tables = await Promise.all(TABLES.map((table) => startTable(job.out, table)));
    for await (const event of job.events()) {
      if (isObservation(event)) labels.numberOf(inertText(event.label));
      for (const add of tables) await add(event);
    }
    await writeJson(path.join(job.out, "label_tree.json"), labels.list());
    const lists = TABLES.map(({ list, name }) => [list, [`${name}.json`]]);
    await writeJson(path.join(job.out, "config.json"), { ...Object.fromEntries(lists), biigle_configs: [] });
  },
};

async function startTable(folder: string, { name, columns, config, rowsOf }: Table) {
  const common = { db_file: `${name}.csv`, id_column: "id", timestamp_column: "timestamp" };
  await writeJson(path.join(folder, `${name}.json`), { ...common, ...config });
  const addRow = await startCsv(path.join(folder, common.db_file), ["id", "timestamp", ...columns]);
  return async (event: ExportEvent): Promise<void> => {
    for (const row of rowsOf(event))
      await addRow({ id: event.id, timestamp: timestampOf(event.start), ...row });
  };
}

function timestampOf(time: string): string {
  return `${time.slice(0, 19)}Z`;
}
