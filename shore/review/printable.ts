// The trip report as one self-contained HTML file, with no scripts.
import { readFile } from "node:fs/promises";
import path from "node:path";
import { linesWithIds } from "../record/catches.ts";
import { zonesOf } from "../record/programme.ts";
import type { TripReport } from "./api.ts";
import { ASSETS, COAST } from "./assets.ts";
import type { ReviewParts } from "./parts.ts";
import { pictureBytes } from "./queries/footage.ts";
import { chartOf, landIn } from "./shared/chart.ts";
import { el, toHtml } from "./shared/markup.ts";
import { chartedIn, reportSections, titleOf } from "./shared/report.ts";

export const PRINTABLE_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'";
const STYLES = ["page.css", "parts.css", "charts.css", "report.css"];

export async function printableReport(parts: ReviewParts, report: TripReport): Promise<string> {
  const { vessel, hauls } = report;
  const pictures = new Map<string, string>();
  for (const line of await linesWithIds(
    parts.database,
    vessel,
    hauls.flatMap((haul) => haul.pictures.map(({ id }) => id)),
  )) {
    const bytes = await pictureBytes(parts, vessel, line);
    if (bytes) pictures.set(line.id, `data:image/jpeg;base64,${bytes.toString("base64")}`);
  }
  const land = landIn(JSON.parse(await readFile(COAST, "utf8")));
  const chart = chartOf({
    ...chartedIn(report),
    land,
    zones: await zonesOf(parts.database, parts.box?.zones),
  })?.draw();
  const sections = reportSections(report, { chart, pictureUrl: (id) => pictures.get(id) });
  const styles = await Promise.all(STYLES.map((name) => readFile(path.join(ASSETS, name), "utf8")));
  const head = [
    el("meta", { charset: "utf-8" }),
    el("meta", { "http-equiv": "content-security-policy", content: PRINTABLE_POLICY }),
    el("meta", { name: "viewport", content: "width=device-width, initial-scale=1" }),
    el("title", {}, titleOf(report)),
  ];
  const body = el("body", {}, el("main", { class: "report" }, el("h1", {}, titleOf(report)), ...sections));
  return `<!doctype html>\n<html lang="en"><head>${head.map(toHtml).join("")}<style>${styles.join("\n")}</style></head>${toHtml(body)}</html>\n`;
}
