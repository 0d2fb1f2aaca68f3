import type { VesselSummary } from "../api.ts";
import { countOf } from "../shared/wording.ts";
import { fill, h } from "./dom.ts";
import { notice, quiet, table, type View } from "./parts.ts";
import { vesselPath } from "./places.ts";
import { get, poll } from "./server.ts";
import { STANDING } from "./standing.ts";

const REFRESH_MS = 20_000;

function listOf(fleet: VesselSummary[], wanted: string): HTMLElement {
  if (fleet.length === 0) {
    const command = h("code", {}, "deckwatch shore add-vessel");
    return notice(
      "No vessels yet",
      "Add one with ",
      command,
      ", and put its token in the vessel's settings.",
    );
  }
  const shown = fleet.filter(({ name }) => name.toLowerCase().includes(wanted.trim().toLowerCase()));
  if (shown.length === 0) return notice("No vessel has that name", "Try a shorter part of it.");
  const rows = shown.map((vessel) => [
    h("a", { href: `#/${vesselPath(vessel.name)}` }, vessel.name),
    ...STANDING.map(([, describe]) => describe(vessel)),
  ]);
  return table(["Vessel", ...STANDING.map(([heading]) => heading)], rows);
}

export async function fleetView(signal: AbortSignal): Promise<View> {
  let fleet: VesselSummary[] = [];
  const [list, tally] = [h("div"), h("p")];
  const search = h("input", { type: "search", placeholder: "Find a vessel", "aria-label": "Find a vessel" });
  const draw = () => {
    const online = fleet.filter(({ status }) => status?.online).length;
    search.hidden = fleet.length === 0;
    fill(tally, quiet(`${countOf(fleet.length, "vessel")}, ${online} online`));
    fill(list, listOf(fleet, search.value));
  };
  const refresh = async () => {
    fleet = await get("fleet", signal);
    // Redrawing would take the keyboard focus out of the list.
    if (!list.contains(document.activeElement)) draw();
  };
  search.addEventListener("input", draw);
  await refresh();
  poll(REFRESH_MS, signal, refresh);
  const head = h("div", { class: "head" }, h("div", {}, h("h1", {}, "Fleet"), tally), search);
  return { title: "Fleet", content: [head, list] };
}
