// What the server and the page exchange. Types only, so that none of the server ends up in the browser.
import type { Command, Result } from "../../agent/protocol/commands.ts";
import type { Event, FileKind } from "../../agent/protocol/event.ts";
import type { CatchLine, CatchTotal } from "../../agent/protocol/record.ts";
import type { CameraSetup } from "../../agent/protocol/review/entries.ts";
import type { Named } from "../../agent/protocol/review/species.ts";
import type { Status } from "../../agent/protocol/status.ts";
import type { Span } from "../../agent/protocol/time.ts";
import type { UpdateReport } from "../../agent/protocol/update.ts";
import type { Verdict } from "../../agent/protocol/verdict.ts";
import type { Picture } from "../record/catches.ts";
import type { Step, Unmatched } from "../record/history.ts";
import type { ProgrammeZone } from "../record/programme.ts";
import type { LogbookOutcome } from "../trips/editing.ts";
import type { Fix } from "../trips/facts.ts";
import type { TripReport, TripSummary } from "../trips/report.ts";
import type { Precision } from "./queries/verdicts.ts";

export type {
  CameraSetup,
  CatchLine,
  CatchTotal,
  Fix,
  LogbookOutcome,
  Picture,
  Precision,
  Step,
  TripReport,
  TripSummary,
  Unmatched,
  Verdict,
};
export type Zone = ProgrammeZone;

export interface ExportFormat {
  name: string;
  summary: string;
}

export interface Session {
  name: string;
  readOnly: boolean;
  csrf: string;
  formats: ExportFormat[];
}

export interface UpdateStanding {
  assigned: { version: number; model: string | null; cameras: string[]; by: string; at: string } | null;
  /** Null while it runs on its own settings, or has not said. */
  running: UpdateReport["running"];
  /** Of the assigned version: `waiting`, `downloading`, `ready`, `running`, `refused`, `failed` or `rolled-back`. */
  state: string | null;
  cause: string | null;
  /** Another update than the assigned one, that the box has turned away. */
  otherRefusal: UpdateReport["refusal"];
}

export interface VesselSummary {
  name: string;
  contactMs: number | null;
  status: Status | null;
  /** Lines of the catch record. */
  catches: number;
  unreviewedCatches: number;
  detections: number;
  unreviewed: number;
  gaps: number;
  cameraFaults: number;
  recordedMs: number;
  examinedMs: number;
  evidence: { state: "sound" | "incomplete" | "unaccepted" | "altered"; problems: number } | null;
  updates: UpdateStanding | null;
}

export interface VesselDetail extends VesselSummary {
  cameras: string[];
  labels: string[];
  kinds: string[];
  /** From its first event or recording to its last. */
  span: Span | null;
  evidenceProblems: string[];
}

/** Neighbours that would share a column of the timeline, as one. */
export interface Mark extends Span {
  camera: string | null;
  kind: string;
  count: number;
  /** One of them. */
  id: string;
}

export interface Examined extends Span {
  camera: string;
  examinedMs: number;
}

export interface Timeline {
  examined: Examined[];
  marks: Mark[];
}

export interface Track {
  line: Fix[];
  events: (Fix & { id: string; count: number })[];
}

export type ReviewedEvent = Event & { verdict: Verdict | null };

export interface EventPage {
  events: ReviewedEvent[];
  /** The `after` of the next page. */
  next: string | null;
  /** How many match. Only the first page counts them. */
  total: number | null;
}

export interface HeldEvent {
  event: ReviewedEvent;
  /** The files that can be had here. */
  held: FileKind[];
}

export interface Neighbours {
  previous: string | null;
  next: string | null;
}

export type EventDetail = HeldEvent & Neighbours;

export type ShownCatch = CatchLine & { picture: Picture };

export interface CatchPage {
  catches: ShownCatch[];
  hasMore: boolean;
  /** How many match. Only the first page counts them. */
  total: number | null;
}

/** A species' reviewed catches, or with `isRejected`, all that was rejected. */
export interface ExampleSet extends Named {
  isRejected: boolean;
  count: number;
  /** Of the latest few. */
  pictures: Picture[];
}

/** Why a catch cannot be compared with others: it has no box, or its picture is not here or is damaged. */
export type Setback = "unboxed" | "absent" | "unreadable";

/** How far the embeddings that a ranking needs have come. */
export interface Comparing {
  ready: number;
  pending: number;
  leftOut: Record<Setback, number>;
  /** Why the pending ones are not being worked on. */
  problem: string | null;
}

export type RankedCatch = ShownCatch & { reason?: string };

/** Catches in an order that goes by their looks, as far as those are ready. */
export interface Ranking {
  catches: RankedCatch[];
  /** How many were looked at. */
  considered: number;
  /** How many match the filter, where that is too many to look at. */
  total: number | null;
  comparing: Comparing;
}

export interface CatchDetail extends Neighbours {
  line: ShownCatch;
  views: HeldEvent[];
  history: Step[];
  /** The catches just before and after it in time, with which it might be merged. */
  beside: ShownCatch[];
}

/** The entries by which to undo an act, and the lines as it left them, in the order in which they were named. */
export interface Acted {
  entries: string[];
  catches: ShownCatch[];
}

/** Video that holds a moment. `path` is below the vessel's. */
export interface Piece {
  kind: "clip" | "preview" | "source";
  path: string;
  start: string;
  end: string;
  width: number;
  height: number;
}

/** A camera that may have footage of a moment, and its line. */
export interface CameraAt {
  camera: string;
  line: CameraSetup["line"];
}

export interface CameraDetail extends CameraSetup {
  /** Who drew it. Null if it is the one in use on the box. */
  drawn: { by: string; at: string } | null;
  /** A picture to draw on, below the vessel's path. */
  picture: { path: string; width: number; height: number } | null;
  /** Whether a drawing can go to the vessel from here, as an update. */
  isSendable: boolean;
}

export interface VesselRequest {
  command: Command;
  state: "unsent" | "sent" | Result["state"];
  result: Result | null;
  by: string;
  askedMs: number;
}

export interface ExportOutcome {
  exported: number;
  /** What it is that was exported. */
  counts: string;
  leftOut: Record<string, number>;
  failed: number;
  firstProblem?: string;
}
