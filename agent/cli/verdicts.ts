import { existsSync } from "node:fs";
import path from "node:path";
import { Option } from "commander";
import type { ExportEvent } from "../../adapters/exports/job.ts";
import { allVerdicts, VERDICT_CHOICES, type VerdictChoice } from "../../shore/review/verdicts.ts";
import { sqliteFile } from "../../shore/sqlite.ts";
import { openStore, type Store } from "../../shore/store.ts";
import { messageOf, UsageError } from "../platform/errors.ts";

const FOLDER = "review";

/** The store of `review` has the form of a receiver's. It is the box's own, whatever fleet the environment names. */
export async function withReviewStore<T>(
  stateFolder: string,
  mode: { create: boolean },
  work: (store: Store) => Promise<T>,
): Promise<T> {
  const store = await openStore(path.join(stateFolder, FOLDER), mode).catch((error: unknown) => {
    throw new UsageError(messageOf(error));
  });
  return work(store).finally(() => store.close());
}

export interface VerdictOptions {
  verdict?: VerdictChoice;
}

export function verdictOption(): Option {
  return new Option("--verdict <which>", "events with this verdict, with any, or with none").choices(
    VERDICT_CHOICES,
  );
}

/** Those with the wanted verdict, and with the wanted label as a reviewer has left it. */
export async function* asReviewed(
  events: AsyncIterable<ExportEvent>,
  { verdict, label }: VerdictOptions & { label?: string },
): AsyncGenerator<ExportEvent> {
  for await (const event of events) {
    const fitting = event.verdict ? [event.verdict.state, "any"] : event.score === null ? [] : ["none"];
    if (verdict !== undefined && !fitting.includes(verdict)) continue;
    if (label === undefined || label === (event.verdict?.label ?? event.label)) yield event;
  }
}

/** Gives a box's events the verdicts that they were given in `review`. */
export async function* withLocalVerdicts(
  events: Iterable<ExportEvent>,
  stateFolder: string,
): AsyncGenerator<ExportEvent> {
  if (!existsSync(sqliteFile(path.join(stateFolder, FOLDER)))) return yield* events;
  const verdicts = await withReviewStore(stateFolder, { create: false }, ({ database }) =>
    allVerdicts(database),
  );
  for (const event of events) yield { ...event, verdict: verdicts.get(event.id) ?? null };
}
