import type { CatchTotal } from "../api.ts";
import { type Child, h } from "./dom.ts";
import { card, table } from "./parts.ts";
import { filteredPath, type Scope } from "./places.ts";
import { get } from "./server.ts";
import { sentenceCase } from "./wording.ts";

const FATES = ["retained", "discarded", "released", "unknown"] as const;

/** The period's catches by species and fate, if it has any. */
export async function catchTable(scope: Scope, signal: AbortSignal): Promise<Child> {
  const totals = await get<CatchTotal[]>(filteredPath(scope, "catches"), signal);
  if (totals.length === 0) return undefined;
  const rows = [...new Set(totals.map(({ species }) => species))].map((species) => [
    species ?? "Unidentified",
    ...FATES.map((fate) =>
      String(totals.find((one) => one.species === species && one.fate === fate)?.count ?? 0),
    ),
  ]);
  const filter = new URLSearchParams(scope.filter);
  filter.set("kind", "catch");
  const only = h(
    "a",
    { class: "button", href: `#/${filteredPath({ ...scope, filter })}` },
    "Show only catches",
  );
  return card(
    "Catches",
    table(["Species", ...FATES.map(sentenceCase)], rows),
    scope.filter.get("kind") !== "catch" && h("div", { class: "actions" }, only),
  );
}
