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
  /** Null while the box runs on its own settings, or has not reported. */
  running: UpdateReport["running"];
  /** Of the assigned version: waiting, downloading, ready, running, refused, failed or rolled-back. */
  state: string | null;
  cause: string | null;
  /** The box's refusal of an update other than the assigned one. */
  otherRefusal: UpdateReport["refusal"];
}

export interface VesselSummary {
  name: string;
  contactMs: number | null;
  status: Status | null;
  /** The catches in the record that have not been rejected. */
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

/** The events of one camera and kind that start in the same column of the timeline, drawn as one. */
export interface TimelineMark extends Span {
  camera: string | null;
  kind: string;
  count: number;
  /** The id of one of the events. */
  id: string;
}

export interface Examined extends Span {
  camera: string;
  examinedMs: number;
}

export interface Timeline {
  examined: Examined[];
  marks: TimelineMark[];
}

export interface VesselTrack {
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
  /** The kinds of the event's files that are available here. */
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
  /** The pictures of the latest few. */
  pictures: Picture[];
}

/** Why a catch cannot be compared with others: it has no box, or its picture is not here or is damaged. */
export type CropFailure = "unboxed" | "absent" | "unreadable";

/** The progress of the embeddings that a ranking needs. */
export interface Comparing {
  ready: number;
  pending: number;
  leftOut: Record<CropFailure, number>;
  /** Why the pending embeddings are not being computed. */
  problem: string | null;
}

export type RankedCatch = ShownCatch & { reason?: string };

/** Catches ordered by visual similarity, as far as their embeddings are ready. */
export interface Ranking {
  catches: RankedCatch[];
  /** How many catches were considered. */
  considered: number;
  /** How many match the filter, if there were too many to consider them all. */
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

/**
 * The result of a reviewer's action: the log entries that would undo it, and the catches as it left them, in
 * the order in which they were named.
 */
export interface Acted {
  entries: string[];
  catches: ShownCatch[];
}

/** A video that contains a given moment. `path` is relative to the vessel's API path. */
export interface Piece {
  kind: "clip" | "preview" | "source";
  path: string;
  start: string;
  end: string;
  width: number;
  height: number;
}

/** A camera that may have footage of a moment, and its counting line. */
export interface CameraAt {
  camera: string;
  line: CameraSetup["line"];
}

export interface CameraDetail extends CameraSetup {
  /** Who drew this setup, and when. Null if it is the setup in use on the box. */
  drawn: { by: string; at: string } | null;
  /** A picture to draw on. `path` is relative to the vessel's API path. */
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
  /** The noun for what `exported` counts. */
  counts: string;
  leftOut: Record<string, number>;
  failed: number;
  firstProblem?: string;
}
