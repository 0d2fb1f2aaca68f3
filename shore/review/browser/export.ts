import type { ExportOutcome } from "../api.ts";
import { countOf, sentenceCase } from "../shared/wording.ts";
import { fill, h } from "./dom.ts";
import { announce, ask, choice, field } from "./parts.ts";
import { filteredPath, type Scope } from "./places.ts";
import { call, signedIn } from "./server.ts";

const DOWNLOAD_KEPT_MS = 60_000;

function describe({ exported, counts, leftOut, failed, firstProblem }: ExportOutcome): string {
  return [
    `Exported ${countOf(exported, counts)}.`,
    ...Object.entries(leftOut).map(([reason, count]) => `Left out ${count} ${reason}.`),
    ...(failed > 0 ? [`${failed} could not be exported; for the first, ${firstProblem}.`] : []),
  ].join(" ");
}

async function download(scope: Scope, format: string): Promise<void> {
  const response = await call(filteredPath(scope, "exports", format), { method: "POST" });
  const header = (name: string): string => response.headers.get(name) ?? "";
  const outcome: ExportOutcome = JSON.parse(decodeURIComponent(header("deckwatch-export")));
  const href = URL.createObjectURL(await response.blob());
  if (outcome.exported === 0) throw new Error(describe(outcome));
  h("a", { href, download: header("content-disposition").split('"')[1] }).click();
  setTimeout(() => URL.revokeObjectURL(href), DOWNLOAD_KEPT_MS);
  announce(describe(outcome), outcome.failed > 0 ? "bad" : "good");
}

export function askForExport(scope: Scope, offered?: string): void {
  const formats = signedIn.session?.formats ?? [];
  const format = choice(
    "format",
    formats.map(({ name }) => [name, name]),
  );
  if (offered) format.value = offered;
  const summary = h("p", { class: "quiet" });
  const explain = () => fill(summary, sentenceCase(formats[format.selectedIndex]?.summary ?? ""));
  format.addEventListener("change", explain);
  const note = h("p", {}, "What matches the filter, as reviewers have left it.");
  ask("Export", "Download", [note, field("Format", format), explain()], () => download(scope, format.value));
}
