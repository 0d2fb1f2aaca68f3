// The trip report's sections. The page and the printable file show the same ones.
import type { SpeciesRow } from "../../trips/comparison.ts";
import type { Risk } from "../../trips/risk.ts";
import type { Picture, TripReport } from "../api.ts";
import type { Charted } from "./chart.ts";
import { type Content, el, type Markup } from "./markup.ts";
import {
  AGREEMENTS,
  countOf,
  duration,
  kindName,
  latitude,
  lengthOf,
  longitude,
  percent,
  riskTone,
  sentenceCase,
  speciesName,
  utc,
} from "./wording.ts";

type Haul = TripReport["hauls"][number];

interface Surroundings {
  chart: Markup | undefined;
  /** Undefined for a picture that is not there. */
  pictureUrl(id: string): string | undefined;
  linkTo?(id: string): string;
}

const FATES = ["retained", "discarded", "released", "unknown"] as const;
const SOURCES = {
  reviewer: "set by a reviewer",
  intervals: "from the imported intervals",
  activity: "estimated from the activity",
  logbook: "known only from the logbook",
};
const MOST_REASONS = 40;
/** A crop is `margin` times the box, at least `least` of the picture's width, with aspect ratio `shape`. */
const CROP = { margin: 1.5, least: 0.2, shape: 4 / 3 };

export function reportSections(report: TripReport, surroundings: Surroundings): Markup[] {
  const { hauls, species, zones, madeAt } = report;
  const ranked = hauls
    .toSorted((a, b) => b.risk.rating - a.risk.rating)
    .map((haul) => [
      el("span", { "data-jump": haul.number }, haul.name),
      riskBadge(haul.risk),
      utc(haul.start),
      haul.video === "none"
        ? "No video"
        : String(haul.species.reduce((sum, { seen }) => sum + (seen ?? 0), 0)),
      haul.risk.reasons[0]?.text ?? "",
    ]);
  const named = zones.map(({ name, isClosed }) => (isClosed ? `${name} (closed)` : name));
  const track = section(
    "Track and zones",
    surroundings.chart ?? el("p", {}, "No position is known."),
    named.length > 0 && quiet(`Zones: ${named.join(", ")}`),
  );
  return [
    el("div", { class: "pair" }, summary(report), track),
    ...(hauls.length > 1
      ? [
          section("The whole trip", speciesTable(species)),
          section("Hauls by risk", table(["Haul", "Rating", "Start (UTC)", "Seen", "First reason"], ranked)),
        ]
      : []),
    ...hauls.map((haul) => haulSection(haul, surroundings)),
    coverageSection(report),
    daysSection(report),
    quiet(`Made by Deckwatch on ${utc(madeAt)} UTC. What no reviewer has judged is a model's estimate.`),
  ];
}

export function titleOf({ vessel, trip }: TripReport): string {
  return `${vessel}: trip ${trip.name}`;
}

export function chartedIn({ track, hauls }: TripReport): Charted {
  const dots = hauls.flatMap(({ position, name, start }) =>
    position ? [{ ...position, label: name, title: `Haul ${name}, from ${utc(start)}` }] : [],
  );
  return { track, dots };
}

/** The animal and a little around it, or the whole picture if it has no box. */
export function cropOf({ width: pixels, height: rows, box }: Picture, href: string): Markup {
  const [width, height] = [pixels ?? 400, rows ?? 300];
  const image = el("image", { href, width, height });
  if (!box) return el("svg", { class: "crop", viewBox: `0 0 ${width} ${height}` }, image);
  const [x, y, across, down] = [
    box[0] * width,
    box[1] * height,
    (box[2] - box[0]) * width,
    (box[3] - box[1]) * height,
  ];
  const wide = Math.min(
    width,
    height * CROP.shape,
    Math.max(CROP.least * width, CROP.margin * across, CROP.margin * down * CROP.shape),
  );
  const startOf = (middle: number, size: number, whole: number): number =>
    Math.min(whole - size, Math.max(0, middle - size / 2));
  const view = [
    startOf(x + across / 2, wide, width),
    startOf(y + down / 2, wide / CROP.shape, height),
    wide,
    wide / CROP.shape,
  ];
  return el(
    "svg",
    { class: "crop", viewBox: view.join(" ") },
    image,
    el("rect", { x, y, width: across, height: down }),
  );
}

function section(title: string, ...content: Content[]): Markup {
  return el("section", { class: "card", "aria-label": title }, el("h2", {}, title), ...content);
}

function quiet(text: string): Markup {
  return el("p", { class: "quiet" }, text);
}

function table(headings: string[], rows: Content[][]): Markup {
  const row = ([name, ...cells]: Content[]) =>
    el("tr", {}, el("th", { scope: "row" }, name), ...cells.map((cell) => el("td", {}, cell)));
  const head = el("tr", {}, ...headings.map((heading) => el("th", { scope: "col" }, heading)));
  return el(
    "div",
    { class: "figures" },
    el("table", {}, el("thead", {}, head), el("tbody", {}, ...rows.map(row))),
  );
}

function badge(text: string, tone: string): Markup {
  return el("span", { class: `badge ${tone}` }, text);
}

function riskBadge({ rating }: Risk): Markup {
  return badge(`Risk ${rating.toFixed(1)}`, riskTone(rating));
}

function reasonList({ reasons }: Risk, { namesHauls = false } = {}): Content {
  const items = reasons
    .slice(0, MOST_REASONS)
    .map(({ level, haul, text }) =>
      el("li", { class: `level-${level}` }, namesHauls && haul !== null && `Haul ${haul}: `, text),
    );
  const more =
    reasons.length > MOST_REASONS &&
    el("li", {}, `And ${reasons.length - MOST_REASONS} more, under their hauls.`);
  return items.length > 0 && el("ol", { class: "reasons" }, ...items, more);
}

function speciesTable(rows: readonly SpeciesRow[]): Content {
  const cells = rows.map((row): Content[] => {
    const { logged, loggedKg, seen, reviewed, fates, finding, isProtected } = row;
    const tone =
      finding === "agrees"
        ? "good"
        : finding === "may-agree"
          ? "plain"
          : finding === "unchecked"
            ? "warn"
            : "bad";
    return [
      el(
        "span",
        {},
        sentenceCase(speciesName(row)),
        isProtected && " ",
        isProtected && badge("Protected", "bad"),
      ),
      [logged, loggedKg && `${loggedKg} kg`].filter((part) => part !== null).join(", ") || "–",
      seen === null ? "No video" : String(seen),
      ...[reviewed, ...FATES.map((fate) => fates[fate])].map((count) =>
        seen === null ? "–" : String(count),
      ),
      finding ? badge(sentenceCase(AGREEMENTS[finding]), tone) : "–",
    ];
  });
  return (
    rows.length > 0 &&
    table(["Species", "Logged", "Seen", "Reviewed", ...FATES.map(sentenceCase), "Logbook"], cells)
  );
}

function haulSection(haul: Haul, { pictureUrl, linkTo }: Surroundings): Markup {
  const { name, start, end, source, position, zones, video, species, together, notes, risk } = haul;
  const where = [position && `${latitude(position.lat, 2)} ${longitude(position.lon, 2)}`, ...zones];
  const pictures = haul.pictures.flatMap((picture) => {
    const [url, href] = [pictureUrl(picture.id), linkTo?.(picture.id)];
    const caption = el("span", {}, sentenceCase(picture.species ?? "unidentified"));
    return url ? [el(href ? "a" : "div", { href }, cropOf(picture, url), caption)] : [];
  });
  const nothing =
    video === "whole"
      ? "No catch was seen."
      : video === "partial" && "No catch was seen, but the video is not whole.";
  return el(
    "section",
    { class: "card haul", id: `haul-${haul.number}`, "aria-label": `Haul ${name}` },
    el(
      "div",
      { class: "head" },
      el("h2", {}, `Haul ${name} `, riskBadge(risk)),
      el("div", { class: "actions", "data-haul": haul.number }),
    ),
    quiet([`${utc(start)} to ${utc(end)} UTC, ${SOURCES[source]}`, ...where].filter(Boolean).join(" · ")),
    reasonList(risk),
    speciesTable(species) || (nothing && el("p", {}, nothing)),
    ...notes.map(quiet),
    together && speciesTable(together.species),
    pictures.length > 0 && el("div", { class: "pictures" }, ...pictures),
  );
}

function summary({ trip, review, notes, logbooks, risk }: TripReport): Markup {
  const { catches, reviewed, added, rejected, unmatched, entriesFromBox } = review;
  const lines = [
    `${reviewed} of ${countOf(catches, "catch")} reviewed; ${added} added, and ${rejected} more rejected.`,
    unmatched > 0 && `The latest analysis no longer finds ${countOf(unmatched, "judged catch")}.`,
    entriesFromBox > 0 && `The vessel's review log has ${countOf(entriesFromBox, "entry")} made on its box.`,
    ...notes,
  ];
  const books = logbooks.map(({ id, file, by, at }) =>
    el("p", { class: "quiet", "data-logbook": id }, `Logbook: ${file}, loaded by ${by} on ${utc(at)} UTC. `),
  );
  return el(
    "section",
    { class: "card", "aria-label": "Risk" },
    el("h2", {}, riskBadge(risk), " on a scale of 1 to 3"),
    quiet(`${utc(trip.start)} to ${utc(trip.end)} UTC, ${SOURCES[trip.source]}`),
    reasonList(risk, { namesHauls: true }) ||
      el("p", {}, "Nothing that could be checked gives cause for concern."),
    ...lines.map((line) => line && quiet(line)),
    ...books,
  );
}

function coverageSection({ coverage, faults, faultCount }: TripReport): Markup {
  const cameras = coverage.map(({ camera, usableMs, missingShare }) => [
    camera,
    duration(usableMs, { inDays: false }),
    percent(1 - missingShare),
  ]);
  const listed = faults.map((fault) => [
    utc(fault.start),
    lengthOf(fault),
    fault.camera ?? "",
    `${kindName(fault.kind)}: ${fault.label}`,
  ]);
  return section(
    "Coverage and faults",
    cameras.length > 0
      ? table(["Camera", "Usable video", "Of the trip"], cameras)
      : el("p", {}, "No examined video is known."),
    listed.length > 0
      ? table(["From (UTC)", "Length", "Camera", "Fault"], listed)
      : quiet("No gap or camera fault was reported."),
    faultCount > faults.length && quiet(`These are the longest of ${faultCount}.`),
  );
}

function daysSection({ days }: TripReport): Markup {
  const rows = days.map(({ day, coverage, catches, totals }) => [
    day,
    coverage
      ?.map(({ camera, usableMs, recordedMs, pending, inDoubt }) =>
        [
          `${camera}: ${duration(usableMs)} of ${duration(recordedMs)}`,
          pending > 0 && `${countOf(pending, "file")} to examine`,
          inDoubt && `the times of ${countOf(inDoubt, "file")} in doubt`,
        ]
          .filter(Boolean)
          .join(", "),
      )
      .join("; ") ?? "The box's report of this day has not arrived",
    catches.map(({ count, species, fate }) => `${count} ${species ?? "unidentified"} ${fate}`).join("; ") ||
      "None in the record",
    totals
      .map(({ events, kind, label }) => `${events} ${label} (${kindName(kind).toLowerCase()})`)
      .join("; "),
  ]);
  return section("Daily reports", table(["Day", "Usable video", "Catch", "Other events"], rows));
}
