import type { ReviewedEvent, Verdict, VesselDetail } from "../api.ts";
import { h } from "./dom.ts";
import { announce, ask, button, card, field, quiet, verdictBadge } from "./parts.ts";
import { vesselPath } from "./places.ts";
import { get, send } from "./server.ts";
import { reasonOf, utc } from "./wording.ts";

/** The verdict on an event, and the buttons that give one. `onSaved` hears whether one now stands. */
export function judging(vessel: string, event: ReviewedEvent, onSaved: (isJudged: boolean) => void) {
  const path = vesselPath(vessel, "events", event.id, "verdict");
  // Once judged, the event may no longer match the filter, and Previous would pass it by.
  const here = location.hash;
  let isSaving = false;

  async function save(verdict: Pick<Verdict, "state" | "label"> | null, done: string): Promise<void> {
    // A second key pressed in haste is meant for the next event, not to overturn this one.
    if (isSaving) return;
    isSaving = true;
    await (verdict ? send("PUT", path, verdict) : send("DELETE", path)).finally(() => {
      isSaving = false;
    });
    announce(done, "plain", verdict ? h("a", { href: here }, "Change") : undefined);
    onSaved(verdict !== null);
  }
  const saveNow = (...args: Parameters<typeof save>) =>
    save(...args).catch((error) => announce(`The verdict was not saved. ${reasonOf(error)}`, "bad"));

  function relabel(): void {
    const input = h("input", {
      list: "labels",
      required: true,
      maxlength: 100,
      autocomplete: "off",
      autofocus: true,
    });
    const known = h("datalist", { id: "labels" });
    ask("Relabel", "Save", [field("The right label", input), known], () =>
      save({ state: "confirmed", label: input.value }, `Relabelled as ${input.value.trim()}`),
    );
    get<VesselDetail>(vesselPath(vessel)).then(
      ({ labels }) => known.append(...labels.map((value) => h("option", { value }))),
      // A label can be typed without the suggestions.
      () => {},
    );
  }

  const { verdict, label } = event;
  const keys = {
    c: button("Confirm", () => saveNow({ state: "confirmed", label: null }, `Confirmed ${label}`), "C"),
    x: button("Reject", () => saveNow({ state: "rejected", label: null }, `Rejected ${label}`), "X"),
    l: button("Relabel", relabel, "L"),
    ...(verdict && { u: button("Undo", () => saveNow(null, "The verdict is removed"), "U") }),
  };
  keys.c.className = "primary";
  const standing = verdict
    ? [verdictBadge(verdict), quiet(`by ${verdict.by}, ${utc(verdict.at)} UTC`)]
    : [quiet("Not reviewed yet")];
  const buttons = h("div", { class: "choices" }, ...Object.values(keys));
  return { keys, element: card("Verdict", h("p", { class: "badges" }, ...standing), buttons) };
}
