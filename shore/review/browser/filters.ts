import type { VesselDetail } from "../api.ts";
import { fieldTime, kindName } from "../shared/wording.ts";
import { h } from "./dom.ts";
import { button, choice, field } from "./parts.ts";

const VERDICTS = [
  ["", "Any"],
  ["none", "Not reviewed"],
  ["any", "Reviewed"],
  ["confirmed", "Confirmed"],
  ["rejected", "Rejected"],
] as const;

type Control = HTMLInputElement | HTMLSelectElement;

function isTime(control: Control): boolean {
  return control.type === "datetime-local";
}

function controlsFor({ labels, cameras, kinds }: VesselDetail, filter: URLSearchParams): [string, Control][] {
  // A link may name a value that the vessel lacks. It is offered all the same, so the form shows what
  // applies.
  const oneOf = (name: string, values: string[], textOf = (value: string) => value) => {
    const offered = [...new Set([...values, ...filter.getAll(name)])];
    return choice(name, [["", "All"], ...offered.map((value) => [value, textOf(value)] as const)]);
  };
  const score = { name: "minScore", type: "number", min: 0, max: 1, step: 0.05, placeholder: "Any" };
  return [
    ["Label", oneOf("label", labels)],
    ["Kind", oneOf("kind", kinds, kindName)],
    ["Camera", oneOf("camera", cameras)],
    ["Verdict", choice("verdict", [...VERDICTS])],
    ["Least score", h("input", score)],
    ["From (UTC)", h("input", { name: "since", type: "datetime-local", step: 1, max: "9999-12-31T00:00" })],
    ["To (UTC)", h("input", { name: "until", type: "datetime-local", step: 1, max: "9999-12-31T00:00" })],
  ];
}

/** The form that edits `filter` in place. The returned `change` sets fields from code; "" clears a field. */
export function filterForm(vessel: VesselDetail, filter: URLSearchParams, onChange: () => void) {
  const labelled = controlsFor(vessel, filter);
  const controls = labelled.map(([, control]) => control);
  const clear = button("Clear", () =>
    change(Object.fromEntries([...filter.keys()].map((name) => [name, ""]))),
  );

  function show(): void {
    for (const control of controls) {
      const value = filter.get(control.name) ?? "";
      control.value = isTime(control) && Date.parse(value) ? fieldTime(value) : value;
    }
    clear.disabled = filter.size === 0;
  }

  function apply(values: Record<string, string>): void {
    for (const [name, value] of Object.entries(values)) {
      if (value) filter.set(name, value);
      else filter.delete(name);
    }
    clear.disabled = filter.size === 0;
    onChange();
  }

  function change(values: Record<string, string>): void {
    apply(values);
    show();
  }

  for (const control of controls) {
    control.addEventListener("change", () => {
      const { name, value } = control;
      apply({ [name]: value && isTime(control) ? new Date(`${value}Z`).toISOString() : value });
    });
  }
  show();
  const fields = labelled.map(([label, control]) => field(label, control));
  return { change, element: h("div", { class: "filters", role: "search" }, ...fields, clear) };
}
