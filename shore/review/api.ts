// What the server and the page exchange. Types only, since the browser loads nothing outside its own folder.
import type { Command, Result } from "../../agent/protocol/commands.ts";
import type { Event, FileKind } from "../../agent/protocol/event.ts";
import type { CatchTotal } from "../../agent/protocol/record.ts";
import type { Status } from "../../agent/protocol/status.ts";
import type { Span } from "../../agent/protocol/time.ts";
import type { Verdict } from "../../agent/protocol/verdict.ts";

export type { CatchTotal, Verdict };

export interface ExportFormat {
  name: string;
  summary: string;
}

export interface Session {
  name: string;
  csrf: string;
  formats: ExportFormat[];
}

export interface VesselSummary {
  name: string;
  contactMs: number | null;
  status: Status | null;
  detections: number;
  unreviewed: number;
  gaps: number;
  cameraFaults: number;
  recordedMs: number;
  examinedMs: number;
  evidence: { state: "sound" | "incomplete" | "unaccepted" | "altered"; problems: number } | null;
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

export interface Fix {
  timeMs: number;
  lat: number;
  lon: number;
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

export interface OtherView {
  id: string;
  camera: string | null;
}

export interface EventDetail {
  event: ReviewedEvent;
  /** Of a catch that other cameras saw too. */
  otherViews: OtherView[];
  /** The files that can be had here. */
  held: FileKind[];
  previous: string | null;
  next: string | null;
}

export interface VesselRequest {
  command: Command;
  state: "unsent" | "sent" | Result["state"];
  result: Result | null;
  by: string;
  askedMs: number;
}

export interface Precision {
  kind: string;
  label: string;
  events: number;
  confirmed: number;
  relabelled: number;
  rejected: number;
  /** The share of reviewed events that had the right label. Null until one is reviewed. */
  precision: number | null;
}

export interface ExportOutcome {
  exported: number;
  leftOut: Record<string, number>;
  failed: number;
  firstProblem?: string;
}
