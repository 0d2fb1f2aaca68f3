// A typing mistake must not look like an empty result. A filter that is certainly wrong is refused. One that
// may be right, such as a camera with no video yet, gets a warning beside the empty list that scripts expect.

import type { Command } from "commander";
import { COVERAGE_LABELS } from "../../events/coverage.ts";
import { UsageError } from "../../platform/errors.ts";
import { didYouMean, listNames, nearestName } from "../../platform/spelling.ts";
import {
  type Contents,
  EVENT_KINDS,
  type EventFilter,
  FATES,
  type FilterField,
} from "../../protocol/event.ts";
import { usualSpecies } from "../../protocol/review/species.ts";
import { isoTime } from "../../protocol/time.ts";
import { parseTime } from "../options.ts";
import { warn } from "../output.ts";

export interface FilterOptions extends Omit<EventFilter, "sinceMs" | "untilMs"> {
  since?: number;
  until?: number;
}

/** `species` is what `--label` means to the exports of the catch record. */
export type Filter = EventFilter & { vessel?: string; species?: string };

export interface Searched extends Contents {
  /** A receiver may hold events from a newer release, of kinds that this release does not know. */
  isAshore?: boolean;
}

export function withFilterOptions(command: Command): Command {
  return command
    .option("--since <time>", "events that start at or after this UTC time", parseTime)
    .option("--until <time>", "events that start before this UTC time", parseTime)
    .option("--camera <name>", "events of this camera")
    .option("--label <label>", "events with this label")
    .option("--kind <kind>", "events of this kind, such as sighting or gap")
    .option("--analysis <id>", 'events of this analysis, or "all" to include replaced ones');
}

export function filterFrom({ since, until, camera, label, kind, analysis }: FilterOptions): EventFilter {
  return { sinceMs: since, untilMs: until, camera, label, kind, analysis };
}

/** Checks the filter and runs `list`, which returns how many items it found. Explains an empty result. */
export async function checkedListing(
  filter: Filter,
  searched: Searched,
  list: () => Promise<number> | number,
): Promise<void> {
  await refuseImpossible(filter, searched);
  if ((await list()) === 0) for (const doubt of await doubtsAbout(filter, searched)) warn(doubt);
}

async function refuseImpossible({ kind, sinceMs, untilMs }: Filter, searched: Searched): Promise<void> {
  if (sinceMs !== undefined && untilMs !== undefined && untilMs < sinceMs)
    throw new UsageError(`--until ${isoTime(untilMs)} lies before --since ${isoTime(sinceMs)}. Swap them.`);
  if (kind === undefined || EVENT_KINDS.includes(kind)) return;
  if ((await searched.namesOf("kind")).includes(kind)) return;
  const isLabel = (await knownNames("label", searched)).includes(kind);
  if (searched.isAshore && !isLabel && !nearestName(kind, EVENT_KINDS)) return;
  const hint = isLabel ? " It is a label, so use --label." : didYouMean(kind, EVENT_KINDS);
  throw new UsageError(
    `--kind: there is no kind "${kind}".${hint} The kinds are: ${EVENT_KINDS.join(", ")}.`,
  );
}

async function knownNames(field: FilterField, searched: Searched): Promise<string[]> {
  const always: Partial<Record<FilterField, readonly string[]>> = {
    kind: EVENT_KINDS,
    label: [...COVERAGE_LABELS, "footage"],
    species: usualSpecies.all.flatMap(({ name, aliases }) => [name, ...aliases]),
    analysis: ["all"],
  };
  return [...(await searched.namesOf(field)), ...(always[field] ?? [])];
}

async function doubtsAbout(filter: Filter, searched: Searched): Promise<string[]> {
  const stranger = await doubtAboutName("vessel", filter.vessel, searched);
  if (stranger) return [stranger];
  const extent = await searched.extent();
  // Opening an empty ledger has already said so.
  if (!extent)
    return searched.isAshore ? [`Nothing has arrived from ${filter.vessel ?? "any vessel"} yet.`] : [];

  const doubts: string[] = [];
  for (const field of ["camera", "kind", "label", "species", "analysis"] as const) {
    const doubt = await doubtAboutName(field, filter[field], searched);
    if (doubt) doubts.push(doubt);
  }
  const { sinceMs = -Infinity, untilMs = Infinity } = filter;
  const held = `What is held runs from ${isoTime(extent.startMs)} to ${isoTime(extent.endMs)}.`;
  if (sinceMs === untilMs)
    doubts.push("--since and --until are the same moment. For a whole day, give the next day as --until.");
  else if (sinceMs > extent.endMs) doubts.push(`Nothing was recorded since ${isoTime(sinceMs)}. ${held}`);
  else if (untilMs <= extent.startMs) doubts.push(`Nothing was recorded before ${isoTime(untilMs)}. ${held}`);
  return doubts;
}

/** Undefined if the name is known, or was not given. */
export async function doubtAboutName(
  field: FilterField,
  name: string | undefined,
  searched: Searched,
): Promise<string | undefined> {
  if (name === undefined || (field === "species" && usualSpecies.find(name))) return undefined;
  const known = await knownNames(field, searched);
  if (known.includes(name)) return undefined;
  const hint = (field === "label" && (await otherMeaningOf(name, searched))) || didYouMean(name, known);
  // Lists only names that occur here. The built-in labels of gaps and faults would crowd the list.
  const listed = listNames(await searched.namesOf(field));
  return `No ${field} "${name}" is known here.${hint} Known so far: ${listed}.`;
}

async function otherMeaningOf(label: string, searched: Searched): Promise<string | undefined> {
  if (EVENT_KINDS.includes(label)) return " It is a kind, so use --kind.";
  if (FATES.some((fate) => fate === label)) return ' It is a fate, which "catches" lists.';
  const isSpecies = usualSpecies.find(label)?.faoCode || (await searched.namesOf("species")).includes(label);
  return isSpecies ? ' It is a species, which "catches" lists.' : undefined;
}
