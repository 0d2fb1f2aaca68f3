// The trip report, with the ways to act on it.
import type { TripReport } from "../../api.ts";
import { el } from "../../shared/markup.ts";
import { chartedIn, reportSections } from "../../shared/report.ts";
import { type Child, fill, h, toDom } from "../dom.ts";
import { askForExport } from "../export.ts";
import { keyedButtons, listenForKeys } from "../keys.ts";
import { drawMap } from "../map.ts";
import { button, reload, type View, vesselFrame } from "../parts.ts";
import { filteredPath, vesselPath } from "../places.ts";
import { complain, perform, undoLast } from "../record/actions.ts";
import { catchLink, pictureUrl } from "../record/grid.ts";
import { get, mayChange } from "../server.ts";
import { askForLogbook, askForPeriod } from "./editing.ts";

export async function reportView(vessel: string, number: string, signal: AbortSignal): Promise<View> {
  const query = new URLSearchParams({ trip: `#${number}` });
  const report = await get<TripReport>(`${vesselPath(vessel, "report")}?${query}`, signal);
  const { trip, hauls } = report;
  const map = await drawMap(chartedIn(report), signal);
  const sections = reportSections(report, {
    chart: map && el("div", { "data-map": "" }),
    pictureUrl: (id) => pictureUrl(vessel, id),
    linkTo: (id) => catchLink({ vessel, filter: new URLSearchParams({ order: "time" }) }, id),
  });
  const sheet = h("div", { class: "report" }, ...sections.map((section) => toDom(section)));
  const marked = (name: string) =>
    [...sheet.querySelectorAll<HTMLElement>(`[data-${name}]`)].map(
      (element) => [element, element.dataset[name] ?? ""] as const,
    );
  const during = ({ start, end }: { start: string; end: string }) => ({
    vessel,
    filter: new URLSearchParams({ since: start, until: end }),
  });
  const undoer = (text: string, entry: string | null): Child =>
    mayChange() &&
    entry !== null &&
    button(text, () => perform(vessel, "undo", { entries: [entry] }).then(reload, complain));

  if (map) marked("map")[0]?.[0].replaceWith(map);
  for (const image of sheet.querySelectorAll("image"))
    image.addEventListener("error", () => image.closest("a")?.remove());
  for (const [element, id] of marked("logbook")) fill(element, element.textContent, undoer("Remove", id));
  for (const [element, index] of marked("jump")) {
    const jump = button(element.textContent ?? "", () =>
      sheet.querySelector(`#haul-${index}`)?.scrollIntoView(),
    );
    element.replaceWith(Object.assign(jump, { className: "link" }));
  }
  for (const [element, index] of marked("haul")) {
    const haul = hauls[Number(index) - 1] as (typeof hauls)[number];
    fill(
      element,
      haul.source !== "logbook" &&
        h("a", { class: "button", href: `#/${filteredPath(during(haul), "catches")}` }, "Its catches"),
      mayChange() && button("Correct", () => askForPeriod(vessel, "haul", trip, haul)),
      undoer("Undo the correction", haul.correction),
    );
  }

  const { keys, keyed } = keyedButtons();
  const download = (text: string, name: string, extension: string) =>
    h(
      "a",
      {
        class: "button",
        href: `api/${vesselPath(vessel, name)}?${query}`,
        download: `${vessel}-trip-${number}.${extension}`,
      },
      text,
    );
  const actions = [
    mayChange() && keyed("Load a logbook", "l", () => askForLogbook(vessel, `#${number}`)),
    mayChange() && button("Add a haul", () => askForPeriod(vessel, "haul", trip)),
    mayChange() && button("Correct the trip", () => askForPeriod(vessel, "trip", trip, trip)),
    undoer("Undo the correction", trip.correction),
    download("Printable file", "report.html", "html"),
    download("JSON", "report", "json"),
    button("Export", () => askForExport(during(trip), "catches")),
  ];
  listenForKeys({ ...keys, u: () => undoLast(vessel) }, signal);
  const view = vesselFrame(
    vessel,
    "Trips",
    [],
    h(
      "div",
      { class: "head" },
      h("h2", { class: "title" }, `Trip ${trip.name}`),
      h("div", { class: "actions" }, ...actions),
    ),
    sheet,
  );
  return { ...view, title: `Trip ${trip.name} · ${vessel}` };
}
