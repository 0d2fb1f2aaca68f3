// What an export format is given, and the job that selects its events and counts what became of each.

import type { Ffmpeg } from "../../agent/media/ffmpeg.ts";
import type { ListedEvent } from "../../agent/protocol/event.ts";
import type { ExportedRecord } from "../../agent/protocol/record.ts";
import { type Verdict, type VerdictChoice, withVerdictApplied } from "../../agent/protocol/verdict.ts";

export type ExportEvent = ListedEvent & {
  vessel?: string;
  verdict?: Verdict | null;
};

export interface ExportInput {
  /** In start order. */
  events: Iterable<ExportEvent> | AsyncIterable<ExportEvent>;
  /** The kind that the events were filtered by. Formats of boxes take sightings unless it names another. */
  kind?: string;
  /** The verdict that they were filtered by. */
  verdict?: VerdictChoice;
  /** For the formats of the catch record. */
  record?: ExportedRecord;
  /** Called only by formats that number a clip's frames, so the others work without ffmpeg. */
  ffmpeg(): Ffmpeg;
  signal: AbortSignal;
}

export interface ExportReport {
  exported: number;
  /** How many events have no place in the format, by reason. */
  leftOut: Record<string, number>;
  /** Events that belong in the export but lack something. */
  failed: { id: string; camera: string | null; start: string; problem: string }[];
}

export interface Format {
  summary: string;
  writes: "file" | "folder";
  /** What the report counts. The default is events. */
  counts?: "event" | "catch" | "file";
  write(job: Job): Promise<void>;
}

/** Fails one event. The export goes on with the others. */
export class EventProblem extends Error {}

export interface Selection<T> {
  keepRejected?: boolean;
  /** Why an event has no place in the format, if it has none. */
  leaveOut?(event: ExportEvent): string | undefined;
  /** Reads all that the event needs before any of it is written, so that none is written in part. */
  load(event: ExportEvent): T | Promise<T>;
}

/** One export: hands a format its events, and accounts for every one. */
export class Job {
  readonly report: ExportReport = { exported: 0, leftOut: {}, failed: [] };

  /** `out` is the file or folder to write. It ends in the name that the user chose. */
  constructor(
    readonly input: ExportInput,
    readonly out: string,
  ) {}

  /** Every event that was not rejected. */
  events(): AsyncGenerator<ExportEvent> {
    return this.select({ load: (event) => event });
  }

  /**
   * For formats of boxes. Catches and crossings repeat their sighting's footage and object, so kinds are
   * never mixed.
   */
  boxed<T>(selection: Omit<Selection<T>, "leaveOut">): AsyncGenerator<T> {
    const { kind: wanted = "sighting" } = this.input;
    return this.select({
      keepRejected: false,
      ...selection,
      leaveOut: ({ kind, analysis, tracks }) => {
        if (analysis === null && tracks === null) return "without boxes, such as gaps";
        return kind === wanted ? undefined : `of another kind (export those with --kind ${kind})`;
      },
    });
  }

  /**
   * Loads each event that belongs in the export. By default, rejected ones do only under `--verdict
   * rejected`.
   */
  async *select<T>(selection: Selection<T>): AsyncGenerator<T> {
    const { keepRejected = this.input.verdict === "rejected", leaveOut, load } = selection;
    for await (const event of this.input.events) {
      this.input.signal.throwIfAborted();
      const reason = isRejected(event) && !keepRejected ? "rejected in review" : leaveOut?.(event);
      if (reason) {
        this.leaveOut(reason);
        continue;
      }
      try {
        yield await load(withVerdictApplied(event));
        this.report.exported++;
      } catch (error) {
        this.fail(event, error);
      }
    }
  }

  /** `reason` is printed after the count, as in "Left out 3 rejected in review". */
  leaveOut(reason: string, count = 1): void {
    if (count > 0) this.report.leftOut[reason] = (this.report.leftOut[reason] ?? 0) + count;
  }

  /** Notes an `EventProblem`, and throws any other error. */
  fail({ id, camera, start }: ExportEvent, error: unknown): void {
    if (!(error instanceof EventProblem)) throw error;
    this.report.failed.push({ id, camera, start, problem: error.message });
  }
}

export function isRejected(event: ExportEvent): boolean {
  return event.verdict?.state === "rejected";
}

/** The events with the wanted verdict and label. A reviewer's label takes the place of the model's. */
export async function* asReviewed(
  events: Iterable<ExportEvent> | AsyncIterable<ExportEvent>,
  { verdict, label }: { verdict?: VerdictChoice; label?: string },
): AsyncGenerator<ExportEvent> {
  for await (const event of events) {
    const fitting = event.verdict ? [event.verdict.state, "any"] : event.score === null ? [] : ["none"];
    if (verdict !== undefined && !fitting.includes(verdict)) continue;
    if (label === undefined || label === (event.verdict?.label ?? event.label)) yield event;
  }
}
