// The cards that several views show beside the catch record: its totals, and the unmatched judgements.
import type { CatchTotal, Unmatched } from "../../api.ts";
import { countOf, kindName, sentenceCase, speciesName, utc } from "../../shared/wording.ts";
import { type Child, h } from "../dom.ts";
import { card, quiet, table } from "../parts.ts";
import { type Scope, vesselPath } from "../places.ts";
import { get } from "../server.ts";

const FATES = ["retained", "discarded", "released", "unknown"] as const;

/** The part of a filter that every view understands. */
export function periodOf({ filter }: Scope): URLSearchParams {
  return new URLSearchParams([...filter].filter(([name]) => name === "since" || name === "until"));
}

export function totalsTable(totals: CatchTotal[], ...below: Child[]): Child {
  const rows = [...new Set(totals.map(speciesName))].map((name) => [
    sentenceCase(name),
    ...FATES.map((fate) =>
      String(totals.find((one) => speciesName(one) === name && one.fate === fate)?.count ?? 0),
    ),
  ]);
  const figures = h("div", { class: "figures" }, table(["Species", ...FATES.map(sentenceCase)], rows));
  return rows.length > 0 && card("Catch", figures, ...below);
}

export async function unmatchedCard(vessel: string, signal: AbortSignal): Promise<Child> {
  const lost = await get<Unmatched[]>(vesselPath(vessel, "unmatched"), signal);
  const items = lost.map(({ id, kind, camera, time, judgement, by }) => {
    const footage = `#/${vesselPath(vessel, "footage")}?${new URLSearchParams({ camera: camera ?? "", time })}`;
    const href = kind === "catch" ? `#/${vesselPath(vessel, "catches", id)}` : footage;
    return h(
      "li",
      {},
      h("a", { href }, `${kindName(kind)} on ${camera} at ${utc(time)}`),
      `: ${judgement}, by ${by}`,
    );
  });
  const meaning = quiet(
    `The latest analysis has nothing where ${countOf(lost.length, "judgement")} lay. A catch that was confirmed stays in the record.`,
  );
  return (
    lost.length > 0 &&
    card("No longer matched", meaning, h("ul", { class: "troubles", tabindex: 0 }, ...items))
  );
}
