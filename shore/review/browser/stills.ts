import type { EventPage, ReviewedEvent } from "../api.ts";
import { countOf, kindName, lengthOf, reasonOf, sentenceCase, utc } from "../shared/wording.ts";
import { type Child, fill, h } from "./dom.ts";
import { announce, button, drawBox, notice, quiet, verdictBadge } from "./parts.ts";
import { eventLink, fileUrl, filteredPath, type Scope, vesselPath } from "./places.ts";
import { get } from "./server.ts";

export function labelOf({ label, verdict }: ReviewedEvent): string {
  return verdict?.label ?? label;
}

/** A frame with the picture's aspect ratio, so that boxes given as fractions line up with the picture. */
export function frame(
  { width, height }: { width: number; height: number },
  ...content: Child[]
): HTMLElement {
  const element = h("div", { class: "frame" }, ...content);
  element.style.setProperty("--shape", String(width / height));
  return element;
}

export function stillOf(vessel: string, event: ReviewedEvent): HTMLElement {
  const { still, kind } = event;
  if (!still)
    return h("div", { class: "blank", "data-kind": kind }, sentenceCase(event.note ?? "no picture"));
  const onerror = () => framed.replaceWith(h("div", { class: "blank" }, "The still is not here"));
  const picture = h("img", { loading: "lazy", src: fileUrl(vessel, event, "still"), alt: "", onerror });
  const framed = frame(still, picture, ...still.boxes.map((box) => drawBox(box)));
  return framed;
}

function tile(scope: Scope, event: ReviewedEvent): HTMLElement {
  const { id, kind, camera, score, start, verdict } = event;
  const detail = [
    kind !== "sighting" && kindName(kind),
    kind === "catch" && (verdict?.fate ?? event.fate),
    score?.toFixed(2),
  ]
    .filter(Boolean)
    .join(" · ");
  const link = h(
    "a",
    {
      class: `tile ${verdict?.state ?? ""}`,
      href: kind === "catch" ? `#/${vesselPath(scope.vessel, "catches", id)}` : eventLink(scope, id),
    },
    h("div", { class: "stage" }, stillOf(scope.vessel, event), verdict && verdictBadge(verdict)),
    h("p", {}, h("strong", {}, labelOf(event)), quiet(detail)),
    h(
      "p",
      { class: "quiet" },
      h("time", {}, utc(event.time ?? start)),
      quiet([camera, lengthOf(event)].filter(Boolean).join(" · ")),
    ),
  );
  return h("li", {}, link);
}

function nothingFound({ filter }: Scope): HTMLElement {
  return filter.size > 0
    ? notice("No events match", "Widen the filter, or clear it.")
    : notice("No events yet", "None has arrived from this vessel, which does not mean that there were none.");
}

/** The events that match, a page at a time. */
export async function stills(scope: Scope, signal: AbortSignal): Promise<HTMLElement> {
  const grid = h("ul", { class: "stills" });
  const more = button("Show more", () => extend().catch((error) => announce(reasonOf(error), "bad")));
  const filter = new URLSearchParams(scope.filter);

  async function extend(): Promise<EventPage> {
    more.disabled = true;
    const page = await get<EventPage>(filteredPath({ ...scope, filter }, "events"), signal).finally(() => {
      more.disabled = false;
    });
    grid.append(...page.events.map((event) => tile(scope, event)));
    if (page.next) filter.set("after", page.next);
    else more.remove();
    return page;
  }

  const { events, next, total } = await extend();
  if (!events[0]) return nothingFound(scope);
  const nearing = new IntersectionObserver(([seen]) => seen?.isIntersecting && more.click(), {
    rootMargin: "400px",
  });
  nearing.observe(more);
  signal.addEventListener("abort", () => nearing.disconnect());
  const start = h("a", { class: "button primary", href: eventLink(scope, events[0].id) }, "Review these");
  const head = h("div", { class: "head" }, h("h2", { role: "status" }, countOf(total ?? 0, "event")), start);
  return fill(h("section", { class: "results" }), head, grid, next && more);
}
