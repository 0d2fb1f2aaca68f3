import type { Span } from "../../../agent/protocol/time.ts";
import type { Examined, Timeline, TimelineMark } from "../api.ts";
import { countOf, duration, kindName, utc } from "../shared/wording.ts";
import { h, place } from "./dom.ts";
import { eventLink, type Scope } from "./places.ts";

const [MINUTE, HOUR, DAY] = [60_000, 3_600_000, 86_400_000];
const TICK_STEPS_MS = [
  ...[1, 5, 15, 30].map((seconds) => seconds * 1000),
  ...[1, 2, 5, 10, 15, 30].map((minutes) => minutes * MINUTE),
  ...[1, 2, 3, 6, 12].map((hours) => hours * HOUR),
  ...[1, 2, 7, 14, 30, 90].map((days) => days * DAY),
];
const MOST_TICKS = 8;
const LEGEND = {
  event: "Event",
  examined: "Examined",
  partly: "Partly examined",
  gap: "Gap",
  fault: "Camera fault",
  unknown: "Not known",
};
const STYLES = new Map([
  ["gap", "gap"],
  ["camera-fault", "fault"],
]);
/** A recording's last frames often go unsampled. */
const WHOLE_SHARE = 0.98;
const LEAST_MARK_PIXELS = 3;
const LEAST_DRAG_PIXELS = 6;

interface Axis {
  span: Span;
  scope: Scope;
  zoom(span: Span): void;
  /** If given, a click picks a camera and a time, and dragging does not zoom. */
  pick?(camera: string, timeMs: number): void;
  hint?: string;
}

/** A lane for each camera. Time that no recording covers is shown as not known, never as empty. */
export function drawTimeline({ examined, marks }: Timeline, cameras: string[], axis: Axis): HTMLElement {
  const ofVessel = marks.some(({ camera }) => camera === null) ? [null] : [];
  const lanes = [...cameras, ...ofVessel].flatMap((name) => {
    const lane = h(
      "div",
      { class: name === null ? "lane" : "lane unknown" },
      ...examined
        .filter(({ camera, examinedMs }) => camera === name && examinedMs > 0)
        .map((one) => band(axis, one)),
      ...marks.filter(({ camera }) => camera === name).map((one) => mark(axis, one)),
    );
    zoomOnDrag(axis, lane, name);
    return [h("span", { class: "lane-name", title: name ?? undefined }, name ?? "Vessel"), lane];
  });
  const legend = Object.entries(LEGEND).map(([style, text]) => h("li", {}, h("i", { class: style }), text));
  return h(
    "div",
    { class: "timeline" },
    h(
      "p",
      { class: "quiet" },
      `${utc(axis.span.startMs)} to ${utc(axis.span.endMs)} UTC. ${axis.hint ?? "Drag to zoom."}`,
    ),
    h("div", { class: "lanes" }, ...lanes, h("span"), ticks(axis)),
    h("ul", { class: "legend" }, ...legend),
  );
}

function shareOf({ span }: Axis, timeMs: number): number {
  return Math.min(1, Math.max(0, (timeMs - span.startMs) / (span.endMs - span.startMs)));
}

function lay(axis: Axis, element: HTMLElement, { startMs, endMs }: Span): HTMLElement {
  const left = shareOf(axis, startMs);
  place(element, { width: shareOf(axis, endMs) - left });
  // A mark of no length at the very end would otherwise lie just outside its lane.
  element.style.setProperty("left", `min(${left * 100}%, 100% - ${LEAST_MARK_PIXELS}px)`);
  return element;
}

function band(axis: Axis, examined: Examined): HTMLElement {
  const lengthMs = examined.endMs - examined.startMs;
  const style = examined.examinedMs >= lengthMs * WHOLE_SHARE ? "examined" : "partly";
  const title = `${LEGEND[style]}: ${duration(examined.examinedMs)} from ${utc(examined.startMs)}`;
  return lay(axis, h("span", { class: style, title }), examined);
}

// Marks are for the pointer. The keyboard reaches the same events in the list, and zooms with From and To.
function mark(axis: Axis, one: TimelineMark): HTMLElement {
  const title = `${countOf(one.count, kindName(one.kind).toLowerCase())} from ${utc(one.startMs)}`;
  const attributes = { class: STYLES.get(one.kind) ?? "event", title, tabindex: -1, draggable: "false" };
  const open = one.count === 1 ? { href: eventLink(axis.scope, one.id) } : { onclick: () => axis.zoom(one) };
  return lay(axis, h("a", { ...attributes, ...open }), one);
}

function zoomOnDrag(axis: Axis, lane: HTMLElement, camera: string | null): void {
  const timeAt = (x: number): number => {
    const { left, width } = lane.getBoundingClientRect();
    return axis.span.startMs + ((x - left) / width) * (axis.span.endMs - axis.span.startMs);
  };
  if (axis.pick) {
    lane.addEventListener("click", ({ clientX, target }) => {
      if (camera !== null && !(target instanceof HTMLAnchorElement)) axis.pick?.(camera, timeAt(clientX));
    });
    return;
  }
  lane.addEventListener("pointerdown", ({ clientX: from }) => {
    const [selection, drag] = [h("span", { class: "selection" }), new AbortController()];
    const spanTo = (to: number) => ({
      startMs: timeAt(Math.min(from, to)),
      endMs: timeAt(Math.max(from, to)),
    });
    const on = (name: "pointermove" | "pointerup" | "pointercancel", work: (x: number) => void) =>
      addEventListener(name, ({ clientX }) => work(clientX), { signal: drag.signal });
    drag.signal.addEventListener("abort", () => selection.remove());
    on("pointermove", (to) => {
      if (Math.abs(to - from) >= LEAST_DRAG_PIXELS) lane.append(lay(axis, selection, spanTo(to)));
    });
    on("pointerup", (to) => {
      if (selection.isConnected) axis.zoom(spanTo(to));
      drag.abort();
    });
    on("pointercancel", () => drag.abort());
  });
}

function tickText(timeMs: number, stepMs: number): string {
  if (timeMs % DAY !== 0) return utc(timeMs).slice(11, stepMs < MINUTE ? 19 : 16);
  const detail = stepMs > 30 * DAY ? ({ year: "numeric" } as const) : ({ day: "numeric" } as const);
  return new Date(timeMs).toLocaleDateString("en-GB", { timeZone: "UTC", month: "short", ...detail });
}

function ticks(axis: Axis): HTMLElement {
  const { startMs, endMs } = axis.span;
  const leastMs = (endMs - startMs) / MOST_TICKS;
  const stepMs = TICK_STEPS_MS.find((step) => step >= leastMs) ?? Math.ceil(leastMs / DAY) * DAY;
  const scale = h("div", { class: "ticks" });
  // A label at the very end would stick out of the card.
  for (let timeMs = Math.ceil(startMs / stepMs) * stepMs; shareOf(axis, timeMs) < 0.97; timeMs += stepMs)
    scale.append(place(h("span", {}, tickText(timeMs, stepMs)), { left: shareOf(axis, timeMs) }));
  return scale;
}
