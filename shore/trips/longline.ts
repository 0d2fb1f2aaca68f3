// The record in the shape of the Pacific Community's longline format for electronic monitoring. It is a
// draft: many of that format's mandatory fields need an analyst, and are left null or out.
import type { Position } from "../../agent/protocol/event.ts";
import type { CatchLine } from "../../agent/protocol/record.ts";
import type { Condition } from "../../agent/protocol/review/entries.ts";
import { isoTime, type Span, widen } from "../../agent/protocol/time.ts";
import type { Trip } from "./assessment.ts";
import type { Facts, Fix } from "./facts.ts";
import { DAY_MS, type Haul, MINUTE_MS, within } from "./periods.ts";
import { haulsIn } from "./report.ts";

const CONDITION_CODES: Record<Condition, string> = {
  alive: "A0",
  healthy: "A1",
  injured: "A2",
  dying: "A3",
  dead: "D",
};
const NEAR_FIX_MS = 30 * MINUTE_MS;

/**
 * The trips that hold any of `lines`, with a catch for each animal. An animal's number does not depend on
 * which lines are chosen.
 */
export function longlineDraft(
  vessel: string,
  facts: Facts,
  trips: readonly Trip[],
  lines: readonly CatchLine[],
): object[] {
  const byId = new Map(lines.map((line) => [line.id, line]));
  const digitsOf = (timeMs: number): string => secondOf(timeMs).replace(/\D/g, "");
  const isWanted = (trip: Trip): boolean =>
    haulsIn(trip).some(({ catches }) => catches.some(({ id }) => byId.has(id)));
  return trips.filter(isWanted).map((trip) => {
    const em_trip_id = vessel.toUpperCase().replace(/[^A-Z0-9]/g, "") + digitsOf(trip.startMs).slice(0, 8);
    const hauls = haulsIn(trip).filter(({ source }) => source !== "logbook");
    const em_set = hauls.map((haul, index) => {
      const earliestMs = Math.max(hauls[index - 1]?.startMs ?? 0, haul.startMs - 2 * DAY_MS);
      const set = facts.intervals.findLast(
        ({ kind, startMs, endMs }) => kind === "set" && startMs > earliestMs && endMs <= haul.startMs,
      );
      const em_set_id = em_trip_id + digitsOf((set ?? haul).startMs);
      const animals = haul.catches.flatMap(({ id, review, count }) =>
        Array<string>(review === "rejected" ? 0 : count).fill(id),
      );
      return {
        ...{ em_set_id, set_number: index + 1, set_start_datetime: set ? secondOf(set.startMs) : null },
        em_set_log: setLog(facts, haul, set),
        em_catch: animals.flatMap((id, number) => {
          const line = byId.get(id);
          return line ? [catchOf(line, `${em_set_id}C${String(number + 1).padStart(4, "0")}`)] : [];
        }),
      };
    });
    // The first and last footage are not a departure and a return.
    const stated = (timeMs: number): string | null => (trip.source === "activity" ? null : secondOf(timeMs));
    return {
      ...{ em_trip_id, vessel_name: vessel, drc_em_software: "Deckwatch" },
      ...{ trip_start_datetime: stated(trip.startMs), return_datetime: stated(trip.endMs), em_set },
    };
  });
}

function secondOf(timeMs: number): string {
  return `${isoTime(timeMs).slice(0, 19)}Z`;
}

/** Signed DDMM.MMM, or with three digits of degrees. Rounding comes first, so that no minute reads 60. */
export function degreesAndMinutes(degrees: number, digits: 2 | 3): string {
  const thousandths = Math.round(Math.abs(degrees) * 60_000);
  const whole = String(Math.floor(thousandths / 60_000)).padStart(digits, "0");
  return `${degrees < 0 && thousandths > 0 ? "-" : "+"}${whole}${((thousandths % 60_000) / 1000).toFixed(3).padStart(6, "0")}`;
}

function placed(prefix: string, position: Position | null | undefined) {
  return {
    [`${prefix}_lat`]: position ? degreesAndMinutes(position.lat, 2) : null,
    [`${prefix}_lon`]: position ? degreesAndMinutes(position.lon, 3) : null,
  };
}

function setLog(facts: Facts, haul: Haul, set: Span | undefined) {
  const moments = [
    ["SS", set?.startMs],
    ["SE", set?.endMs],
    ["HS", haul.startMs],
    ["HE", haul.endMs],
  ] as const;
  return moments.flatMap(([log_type, timeMs]) => {
    if (timeMs === undefined) return [];
    const near = widen({ startMs: timeMs, endMs: timeMs }, NEAR_FIX_MS);
    const [fix] = [...within(facts.fixes, near), ...within(haul.catches, near)]
      .filter((one): one is Fix => one.lat !== null)
      .sort((a, b) => Math.abs(a.timeMs - timeMs) - Math.abs(b.timeMs - timeMs));
    const comments =
      haul.source === "activity" && log_type.startsWith("H") ? "Estimated from the catches." : null;
    return [{ log_type, log_datetime: secondOf(timeMs), ...placed("log", fix), comments }];
  });
}

function catchOf(line: CatchLine, id: string) {
  const { time, camera, species, faoCode, fate, review, condition, lengthCm, comment, position } = line;
  const by =
    review === "unreviewed" ? "AI tools only" : review === "added" ? "humans only" : "humans and AI tools";
  return {
    em_catch_id: id,
    catch_analysis_method: `This catch was analysed by ${by}`,
    catch_datetime: secondOf(Date.parse(time)),
    camera_id: camera,
    species_code: faoCode,
    // The regional codes also say why, or how the animal was dressed, which the record does not know.
    fate_code: null,
    condition_code: condition && CONDITION_CODES[condition],
    length: lengthCm && Math.round(lengthCm * 10) / 10,
    ...placed("catch", position),
    ema_comments: [`Fate: ${fate}.`, !faoCode && `Species: ${species ?? "unidentified"}.`, comment]
      .filter(Boolean)
      .join(" "),
  };
}
