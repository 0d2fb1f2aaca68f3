import type { ReviewedEvent, Verdict, VesselDetail } from "../api.ts";
import { reasonOf, utc } from "../shared/wording.ts";
import { h } from "./dom.ts";
import type { keyedButtons } from "./keys.ts";
import { announce, ask, card, field, quiet, verdictBadge } from "./parts.ts";
import { vesselPath } from "./places.ts";
import { get, mayChange, send } from "./server.ts";

/** An event's verdict, and the buttons that give one. `onSaved` is told whether there is now a verdict. */
export function judging(
  vessel: string,
  event: ReviewedEvent,
  { keyed }: ReturnType<typeof keyedButtons>,
  onSaved: (isJudged: boolean) => void,
): HTMLElement {
  const path = vesselPath(vessel, "events", event.id, "verdict");
  // Kept for a link back: once judged, the event may no longer match the filter, so Previous would skip it.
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
  const standing = verdict
    ? [verdictBadge(verdict), quiet(`by ${verdict.by}, ${utc(verdict.at)} UTC`)]
    : [quiet("Not reviewed yet")];
  const confirm = () => saveNow({ state: "confirmed", label: null }, `Confirmed ${label}`);
  const buttons =
    mayChange() &&
    h(
      "div",
      { class: "choices" },
      Object.assign(keyed("Confirm", "c", confirm), { className: "primary" }),
      keyed("Reject", "x", () => saveNow({ state: "rejected", label: null }, `Rejected ${label}`)),
      keyed("Relabel", "l", relabel),
      verdict && keyed("Undo", "u", () => saveNow(null, "The verdict is removed")),
    );
  return card("Verdict", h("p", { class: "badges" }, ...standing), buttons);
}
