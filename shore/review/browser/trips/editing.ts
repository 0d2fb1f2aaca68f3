// The dialogs that load a logbook, and that set where a haul or a trip begins and ends.
import type { LogbookOutcome, TripReport } from "../../api.ts";
import { countOf, fieldTime, sentenceCase, speciesName, utc } from "../../shared/wording.ts";
import { fill, h } from "../dom.ts";
import { announce, ask, choice, field, reload } from "../parts.ts";
import { vesselPath } from "../places.ts";
import { perform } from "../record/actions.ts";
import { send } from "../server.ts";

function base64Of(file: File): Promise<string> {
  return new Promise((resolve, reject) => {
    const reader = new FileReader();
    reader.onload = () => resolve(String(reader.result).split(",")[1] ?? "");
    reader.onerror = () => reject(new Error(`${file.name} cannot be read. Choose it again.`));
    reader.readAsDataURL(file);
  });
}

function previewOf({
  hauls,
  matched,
  replaced,
  start,
  end,
  species,
  notes,
  mismatches,
}: LogbookOutcome): HTMLElement[] {
  const logged = species.map((row) => `${row.logged ?? `${row.loggedKg} kg`} ${speciesName(row)}`);
  return [
    `${countOf(hauls, "haul")}${start && end ? ` from ${utc(start)} to ${utc(end)} UTC` : ""}; ${matched} found on the video.`,
    `${logged.join(", ") || "No catch"}.`,
    ...(replaced > 0 ? [`It replaces ${countOf(replaced, "haul")} of an earlier logbook.`] : []),
    ...notes,
    ...mismatches.slice(0, 3).map(({ haul, text }) => (haul === null ? text : `Haul ${haul}: ${text}`)),
  ].map((line) => h("li", {}, line));
}

/** The first press is a dry run, which shows what was read. The second loads it. */
export function askForLogbook(vessel: string, trip?: string): void {
  const file = h("input", { type: "file", accept: ".csv,.tsv,.txt,.xlsx", required: true, autofocus: true });
  const options = {
    timezone: h("input", { placeholder: "UTC, UTC+12 or Pacific/Fiji" }),
    dateOrder: choice("dateOrder", [
      ["", "As its dates show"],
      ["day-first", "Day first"],
      ["month-first", "Month first"],
    ]),
    decimalMark: choice("decimalMark", [
      ["", "As its numbers show"],
      [".", "Point"],
      [",", "Comma"],
    ]),
    sheet: h("input", { placeholder: "All" }),
    codePage: h("input", { placeholder: "Such as big5, if it is garbled" }),
  };
  const labels = ["Time zone", "Date order", "Decimal mark", "Sheet", "Code page"];
  const fields = Object.values(options).map((control, index) => field(labels[index] ?? "", control));
  const preview = h("ul", { class: "troubles", role: "status" });
  const content = [
    field("Logbook (CSV or XLSX)", file),
    h("details", {}, h("summary", {}, "How to read it"), ...fields),
    preview,
  ];
  const dialog = ask("Load a logbook", "Check", content, async () => {
    const [chosen, dryRun] = [file.files?.[0] as File, preview.childElementCount === 0];
    const given = Object.entries(options).flatMap(([name, { value }]) =>
      value.trim() ? [[name, value.trim()]] : [],
    );
    const body = {
      file: chosen.name,
      content: await base64Of(chosen),
      options: Object.fromEntries(given),
      trip,
      dryRun,
    };
    const outcome = await send<LogbookOutcome>("POST", vesselPath(vessel, "logbook"), body);
    if (dryRun) return show(previewOf(outcome));
    announce(`Loaded ${countOf(outcome.hauls, "haul")}.`, "good");
    return reload();
  });
  const submit = dialog.querySelector(".primary") as HTMLElement;
  function show(lines: HTMLElement[]): false {
    fill(preview, ...lines);
    fill(submit, lines.length > 0 ? "Load" : "Check");
    return false;
  }
  dialog.addEventListener("input", () => show([]));
  file.addEventListener("change", () => submit.focus());
}

/** Opens a dialog to correct `period`, or without it, to add a haul or trip within `trip`. */
export function askForPeriod(
  vessel: string,
  kind: "haul" | "trip",
  trip: TripReport["trip"],
  period?: TripReport["trip"],
): void {
  const { start, end } = period ?? trip;
  const [from, to] = [Date.parse(start), Math.ceil(Date.parse(end) / 1000) * 1000].map((timeMs) =>
    h("input", { type: "datetime-local", step: 1, required: true, value: fieldTime(timeMs) }),
  ) as [HTMLInputElement, HTMLInputElement];
  const name = h("input", {
    maxlength: 100,
    autofocus: true,
    value: period && period.name !== String(period.number) ? period.name : undefined,
  });
  const isVoid = h("input", { type: "checkbox" });
  const note = `It takes the place of any ${kind} that it overlaps. So widen it to join two, or shorten it to split one.`;
  const content = [
    h("p", { class: "quiet" }, note),
    ...[field("Name", name), field("Start (UTC)", from), field("End (UTC)", to)],
    period?.source === "intervals" && h("label", { class: "actions" }, isVoid, `There was no ${kind} then`),
  ];
  ask(period ? `${sentenceCase(kind)} ${period.name}` : `Add a ${kind}`, "Save", content, () => {
    const times = {
      start: new Date(`${from.value}Z`).toISOString(),
      end: new Date(`${to.value}Z`).toISOString(),
    };
    return perform(vessel, "periods", {
      kind,
      name: name.value.trim() || null,
      ...times,
      isVoid: isVoid.checked,
    }).then(kind === "haul" ? reload : () => location.assign(`#/${vesselPath(vessel, "trips")}`));
  });
}
