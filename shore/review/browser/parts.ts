// The page's shared components, such as cards, tables, forms and dialogs.
import type { Box } from "../../../agent/protocol/tracks.ts";
import type { Verdict } from "../api.ts";
import { percent, reasonOf } from "../shared/wording.ts";
import { type Child, fill, h, place } from "./dom.ts";
import { vesselPath } from "./places.ts";

export interface View {
  title: string;
  /** The breadcrumb links that lead to the view. */
  trail?: [text: string, href: string][];
  content: Child[];
}

export type Tone = "good" | "warn" | "bad" | "plain";

const TABS = {
  Overview: [],
  Catches: ["catches"],
  Teaching: ["teaching"],
  Trips: ["trips"],
  Footage: ["footage"],
  Cameras: ["cameras"],
};

/** One of a vessel's views, under its name and the links to the others. */
export function vesselFrame(
  vessel: string,
  tab: keyof typeof TABS,
  actions: Child[],
  ...content: Child[]
): View {
  const links = Object.entries(TABS).map(([name, rest]) =>
    h("a", { href: `#/${vesselPath(vessel, ...rest)}`, "aria-current": name === tab && "page" }, name),
  );
  const head = h("div", { class: "head" }, h("h1", {}, vessel), h("div", { class: "actions" }, ...actions));
  return {
    title: tab === "Overview" ? vessel : `${tab} · ${vessel}`,
    trail: [["Fleet", "#/"]],
    content: [head, h("nav", { class: "tabs", "aria-label": "Views" }, ...links), ...content],
  };
}

/** Shows the present view afresh. */
export function reload(): void {
  dispatchEvent(new Event("hashchange"));
}

export function badge(text: string, tone: Tone): HTMLElement {
  return h("span", { class: `badge ${tone}` }, text);
}

export function verdictBadge({ state, label }: Verdict): HTMLElement {
  if (state === "rejected") return badge("Rejected", "bad");
  return label === null ? badge("Confirmed", "good") : badge("Relabelled", "warn");
}

export function quiet(text: string): HTMLElement {
  return h("span", { class: "quiet" }, text);
}

export function button(text: string, onclick: () => unknown, key?: string): HTMLButtonElement {
  const hint = key && h("kbd", { "aria-hidden": "true" }, key);
  return h("button", { type: "button", onclick }, text, hint);
}

export function card(title: string, ...content: Child[]): HTMLElement {
  return h("section", { class: "card", "aria-label": title }, h("h2", {}, title), ...content);
}

export function notice(title: string, ...content: Child[]): HTMLElement {
  return h("div", { class: "notice" }, h("h2", {}, title), h("p", {}, ...content));
}

export function failure(error: unknown, retry: () => unknown): HTMLElement {
  const shown = notice("This could not be shown", reasonOf(error));
  shown.role = "alert";
  shown.append(button("Try again", retry));
  return shown;
}

export function field(label: string, control: HTMLElement): HTMLElement {
  control.ariaLabel = label;
  return h("label", { class: "field" }, h("span", {}, label), control);
}

export function choice(name: string, options: (readonly [value: string, text: string])[]): HTMLSelectElement {
  return h("select", { name }, ...options.map(([value, text]) => h("option", { value }, text)));
}

export function meter(share: number): HTMLElement {
  const bar = h("span", { class: "meter" }, place(h("span"), { width: Math.min(1, share) }));
  return h("span", { class: "measure" }, percent(Math.min(1, share)), bar);
}

/** On a small screen each row becomes a card, whose cells carry their own headings. */
export function table(headings: string[], rows: Child[][]): HTMLElement {
  const row = ([name, ...cells]: Child[]) =>
    h(
      "tr",
      {},
      h("th", { scope: "row" }, name),
      ...cells.map((cell, index) => h("td", { "data-heading": headings[index + 1] }, cell)),
    );
  const head = h("tr", {}, ...headings.map((heading) => h("th", { scope: "col" }, heading)));
  return h("table", {}, h("thead", {}, head), h("tbody", {}, ...rows.map(row)));
}

export function facts(entries: [name: string, value: Child][]): HTMLElement {
  const known = entries.filter(([, value]) => value);
  return h("dl", {}, ...known.map(([name, value]) => h("div", {}, h("dt", {}, name), h("dd", {}, value))));
}

export function drawBox([left, top, right, bottom]: Box, caption?: string): HTMLElement {
  const box = h("div", { class: top < 0.08 ? "box high" : "box" }, caption && h("span", {}, caption));
  return place(box, { left, top, width: right - left, height: bottom - top });
}

/** Shows a brief toast that says what just happened. */
export function announce(text: string, tone: Tone = "plain", link?: HTMLElement): void {
  const toast = h("p", { class: tone }, text, link);
  document.querySelector("#toasts")?.replaceChildren(toast);
  setTimeout(() => toast.remove(), tone === "plain" ? 4000 : 10_000);
}

/** A form that ignores a second submit while one is pending, and shows the error if `submit` fails. */
export function form(content: Child[], buttons: Child[], submit: () => Promise<unknown>): HTMLFormElement {
  const problem = h("p", { class: "problem", role: "alert" });
  const element = h("form", {}, ...content, problem, h("div", { class: "actions" }, ...buttons));
  element.addEventListener("submit", async (event) => {
    event.preventDefault();
    if (element.ariaBusy) return;
    element.ariaBusy = "true";
    fill(problem);
    await submit().catch((error: unknown) => fill(problem, reasonOf(error)));
    element.ariaBusy = null;
  });
  return element;
}

/** Opens a modal dialog. It closes once `submit` succeeds, unless `submit` resolves to false. */
export function ask(
  title: string,
  action: string,
  content: Child[],
  submit: () => Promise<unknown>,
): HTMLDialogElement {
  const dialog = h("dialog", { "aria-label": title }, h("h2", {}, title));
  dialog.addEventListener("close", () => dialog.remove());
  const buttons = [button("Cancel", () => dialog.close()), h("button", { class: "primary" }, action)];
  dialog.append(
    form(content, buttons, () => submit().then((outcome) => outcome === false || dialog.close())),
  );
  document.querySelector("main")?.append(dialog);
  dialog.showModal();
  return dialog;
}
