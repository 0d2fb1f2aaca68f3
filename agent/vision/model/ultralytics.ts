// Ultralytics describes an export in its ONNX metadata, with each value written by Python's `str`.
import type { Size } from "../../media/frame.ts";
import { ModelFault } from "../inference/worker.ts";
import type { LayoutName } from "../layouts/layouts.ts";
import type { OnnxFacts } from "./onnx-file.ts";

const STRING = String.raw`'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"`;
const ENTRY = new RegExp(String.raw`\s*(?:["']?(\d+)["']?\s*:\s*)?(${STRING})\s*(?:,|$)`, "gsy");
const ESCAPE = /\\(x[0-9a-f]{2}|u[0-9a-fA-F]{4}|U(?:000[0-9a-f]|0010)[0-9a-f]{4}|.)/gs;
const CONTROLS: Record<string, string> = { n: "\n", r: "\r", t: "\t" };

/** The earliest release whose RT-DETR export is known to end in a score and a class. */
const RT_DETR_LISTS_SINCE = "8.4.190";

/**
 * The names in `{0: 'tuna', 1: "Bigelow's ray"}` or in a list, by id. Nothing if the text is anything else.
 */
export function parseNames(text: string): string[] | undefined {
  const body = /^[{[](.*)[}\]]$/s.exec(text.trim())?.[1]?.trim() ?? "";
  const entries = [...body.matchAll(ENTRY)];
  if (entries.length === 0 || entries.map(([entry]) => entry).join("") !== body) return undefined;
  const names = new Map(entries.map(([, id, quoted = ""], place) => [Number(id ?? place), unquote(quoted)]));
  const inOrder = entries.map((_, id) => names.get(id));
  return inOrder.every((name) => name !== undefined) ? inOrder : undefined;
}

function unquote(quoted: string): string {
  return quoted
    .slice(1, -1)
    .replace(ESCAPE, (_, code: string) =>
      code.length > 1 ? String.fromCodePoint(Number.parseInt(code.slice(1), 16)) : (CONTROLS[code] ?? code),
    );
}

/** What an export says of itself. Throws a `ModelFault` where that is not enough to run it by. */
export function describeExport(facts: OnnxFacts): {
  layout: LayoutName;
  classes: string[];
  input: Partial<Size>;
} {
  const classes = parseNames(facts.metadata.get("names") ?? "");
  if (!classes) throw new ModelFault("it does not name its classes as an Ultralytics export does");
  const [layout, ...rivals] = possibleLayouts(facts, classes.length);
  const shape = `[${facts.outputs.get("output0")?.map((side) => side ?? "N") ?? ""}]`;
  if (!layout)
    throw new ModelFault(`its output ${shape} fits no known layout for its ${classes.length} classes`);
  if (rivals.length > 0)
    throw new ModelFault(`its output ${shape} could be ${[layout, ...rivals].join(" or ")}`);
  const [, height, width] = /^[[(](\d{1,4}), ?(\d{1,4})[\])]$/.exec(facts.metadata.get("imgsz") ?? "") ?? [];
  return { layout, classes, input: height ? { width: Number(width), height: Number(height) } : {} };
}

/**
 * The layouts that neither the metadata nor the output's shape rules out. Older exports have fewer metadata
 * keys.
 */
function possibleLayouts({ metadata, outputs }: OnnxFacts, classCount: number): LayoutName[] {
  const shape = outputs.get("output0") ?? [...outputs.values()][0] ?? [];
  const task = metadata.get("task");
  if (task === undefined) return [shape.length === 2 ? "classifier-logits" : "yolov5"];
  if (task === "classify") return ["classifier"];
  if (task !== "detect" && task !== "segment") {
    throw new ModelFault(`its task is ${task}, and only detect, segment and classify are supported`);
  }

  const maker = metadata.get("head") ?? metadata.get("description")?.split(" model")[0] ?? "";
  const isDetr = /rt-?detr/i.test(maker);
  const mayBeDetr = isDetr || (task === "detect" && !metadata.has("head") && !/yolo/i.test(maker));
  const chooses = metadata.get("end2end") === "True" || /'nms': True/.test(metadata.get("args") ?? "");
  const mayChoose = chooses || !metadata.has("end2end");
  const version = metadata.get("version") ?? "";
  const mayScore = version.localeCompare(RT_DETR_LISTS_SINCE, "en", { numeric: true }) < 0;
  const weights = task === "segment" ? (outputs.get("output1")?.[1] ?? 32) : 0;
  const has = (axis: number, length: number): boolean => (shape[axis] ?? length) === length;

  const possible: [LayoutName, boolean][] = [
    ["yolov8", !isDetr && !chooses && has(1, 4 + classCount + weights)],
    ["yolo-end-to-end", !isDetr && (chooses || (mayChoose && shape[2] === 6 + weights))],
    ["ultralytics-rt-detr", isDetr && has(2, 6)],
    [
      "ultralytics-rt-detr-scores",
      mayBeDetr && !chooses && mayScore && (isDetr ? has(2, 4 + classCount) : shape[2] === 4 + classCount),
    ],
  ];
  return possible.filter(([, fits]) => fits).map(([layout]) => layout);
}
