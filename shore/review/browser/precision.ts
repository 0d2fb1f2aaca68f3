import type { Precision } from "../api.ts";
import { kindName } from "../shared/wording.ts";
import { h } from "./dom.ts";
import { meter, notice, quiet, table, type View } from "./parts.ts";
import { get } from "./server.ts";

const HEADINGS = ["Model's label", "Kind", "Precision", "Confirmed", "Relabelled", "Rejected", "Events"];

export async function precisionView(signal: AbortSignal): Promise<View> {
  const rows = (await get<Precision[]>("precision", signal)).map((row) => [
    row.label,
    kindName(row.kind),
    row.precision === null ? quiet("Not reviewed") : meter(row.precision),
    ...[row.confirmed, row.relabelled, row.rejected, row.events].map((count) => count.toLocaleString("en")),
  ]);
  const meaning =
    "Of the reviewed events, the share that the model labelled rightly. It says nothing of misses.";
  const head = h(
    "div",
    { class: "head" },
    h("div", {}, h("h1", {}, "Precision"), h("p", {}, quiet(meaning))),
  );
  const empty = notice("Nothing to measure yet", "Labels appear here once a vessel has sent detections.");
  return {
    title: "Precision",
    trail: [["Fleet", "#/"]],
    content: [head, rows.length > 0 ? table(HEADINGS, rows) : empty],
  };
}
