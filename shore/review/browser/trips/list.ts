// Trips, riskiest first: one vessel's, or the fleet's.
import type { TripSummary, VesselSummary } from "../../api.ts";
import { riskTone, utc } from "../../shared/wording.ts";
import { fill, h } from "../dom.ts";
import { badge, button, failure, notice, quiet, reload, table, type View, vesselFrame } from "../parts.ts";
import { vesselPath } from "../places.ts";
import { get, mayChange } from "../server.ts";
import { askForLogbook } from "./editing.ts";

function listOf(trips: TripSummary[], { namesVessels = false } = {}): HTMLElement {
  if (trips.length === 0)
    return notice("No trips yet", "A trip appears once footage or a logbook has arrived.");
  const rows = trips
    .toSorted((a, b) => b.risk.rating - a.risk.rating || b.start.localeCompare(a.start))
    .map(({ vessel, number, name, start, end, hauls, catches, unreviewed, hasLogbook, risk }) => [
      h(
        "a",
        { href: `#/${vesselPath(vessel, "trips", String(number))}` },
        namesVessels ? `${vessel}, trip ${name}` : `Trip ${name}`,
      ),
      badge(risk.rating.toFixed(1), riskTone(risk.rating)),
      `${utc(start).slice(0, 10)} to ${utc(end).slice(0, 10)}`,
      String(hauls),
      `${unreviewed.toLocaleString("en")} of ${catches.toLocaleString("en")}`,
      h("div", { class: "lines" }, risk.reasons[0]?.text, !hasLogbook && quiet("No logbook yet")),
    ]);
  return table(["Trip", "Risk", "Dates", "Hauls", "To review", "First reason"], rows);
}

export async function tripsView(vessel: string, signal: AbortSignal): Promise<View> {
  const trips = await get<TripSummary[]>(vesselPath(vessel, "trips"), signal);
  const list = listOf(trips);
  list.querySelector("a")?.toggleAttribute("autofocus", true);
  return vesselFrame(
    vessel,
    "Trips",
    [mayChange() && button("Load a logbook", () => askForLogbook(vessel))],
    list,
  );
}

/** Loads one vessel at a time and shows each as it comes, so a large fleet does not keep the list blank. */
export async function fleetTripsView(signal: AbortSignal): Promise<View> {
  const fleet = await get<VesselSummary[]>("fleet", signal);
  const [list, progress, trips] = [h("div"), h("p", { class: "quiet", role: "status" }), [] as TripSummary[]];
  async function gather(): Promise<void> {
    for (const { name } of fleet) {
      fill(progress, `Rating ${name}…`);
      trips.push(...(await get<TripSummary[]>(vesselPath(name, "trips"), signal)));
      if (trips.length > 0) fill(list, listOf(trips, { namesVessels: true }));
    }
    fill(progress, "The riskiest first.");
    fill(list, listOf(trips, { namesVessels: true }));
  }
  gather().catch((error: unknown) => fill(list, failure(error, reload)));
  return {
    title: "Trips",
    trail: [["Fleet", "#/"]],
    content: [h("div", {}, h("h1", {}, "Trips"), progress), list],
  };
}
