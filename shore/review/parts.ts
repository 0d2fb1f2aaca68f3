import type { Readable } from "node:stream";
import type { Command } from "../../agent/protocol/commands.ts";
import type { ListedEvent } from "../../agent/protocol/event.ts";
import type { ExportedRecord } from "../../agent/protocol/record.ts";
import type { CameraSetup } from "../../agent/protocol/review/entries.ts";
import type { SpeciesList } from "../../agent/protocol/review/species.ts";
import type { FileKey } from "../../agent/protocol/routes.ts";
import type { SigningKey } from "../../agent/protocol/signatures.ts";
import type { Span } from "../../agent/protocol/time.ts";
import type { Box } from "../../agent/protocol/tracks.ts";
import type { VerdictChoice } from "../../agent/protocol/verdict.ts";
import type { Zone } from "../../agent/protocol/zones.ts";
import type { Database } from "../store/database.ts";
import type { ByteRange } from "../store/files.ts";
import type { Logbook } from "../trips/editing.ts";
import type { ExportFormat, ExportOutcome, Verdict } from "./api.ts";

export type EventFileKey = FileKey & { eventId: string };

/** The store's files ashore, or the spool on a box. */
export interface EventFiles {
  find(vessel: string, key: EventFileKey): Promise<{ bytes: number } | undefined>;
  read(vessel: string, key: EventFileKey, range?: ByteRange): Promise<Readable>;
  localCopy(vessel: string, key: EventFileKey): Promise<string | undefined>;
}

/** Sends a command to a vessel, and resolves once it is on its way. `storeResult` receives the results. */
export type Courier = (vessel: string, command: Command) => Promise<void>;

export interface ExportJob {
  format: string;
  /** What the file is to be called, without its extension. */
  name: string;
  kind: string | undefined;
  verdict: VerdictChoice | undefined;
  record: ExportedRecord;
  events: AsyncIterable<ListedEvent & { vessel: string; verdict: Verdict | null }>;
  signal: AbortSignal;
}

export interface LogbookReading {
  vessel: string;
  list: SpeciesList;
  /** The options as a person gave them, not yet validated. */
  options: unknown;
}

/**
 * The features that need ffmpeg, the model, the exporters or the table readers. They are passed in, since
 * shore may not import those.
 */
export interface Tools {
  formats: ExportFormat[];
  /** Makes the export as one file, which lasts only until `deliver` resolves. */
  export(
    job: ExportJob,
    deliver: (made: { fileName: string; content: Readable; outcome: ExportOutcome }) => Promise<void>,
  ): Promise<void>;
  /** The path of an H.264 copy of the video with this hash. `locate` is called only if there is none yet. */
  playable(sha256: string, locate: () => Promise<string>): Promise<string>;
  viewing: {
    frameOffsets(file: string): Promise<number[]>;
    /** As a JPEG. */
    frame(file: string, offsetMs: number): Promise<Buffer>;
    follow(file: string, offsetMs: number, box: Box): Promise<{ offsetMs: number; box: Box }[]>;
  };
  /** The embedding of a box in a picture, as a unit vector. Undefined if the picture cannot be read. */
  embed(picture: Buffer, box: Box): Promise<Float32Array | undefined>;
  readLogbook(name: string, content: Buffer, reading: LogbookReading): Promise<Logbook>;
}

/** The parts that exist only when the page is served on a box. */
export interface BoxParts {
  zones: readonly Zone[];
  setupOf(camera: string): CameraSetup;
  /** Cuts a span from a camera's own recordings, if they are attached. `key` identifies the cut's content. */
  cut(
    camera: string,
    span: Span,
  ): Promise<(Span & { key: string; file: string; width: number; height: number }) | undefined>;
}

export interface ReviewParts {
  database: Database;
  files: EventFiles;
  /** Absent where there is no way to the vessels. */
  courier?: Courier;
  tools?: Tools;
  /** The key that signs updates, or a refusal that says why there is none. Absent on a box. */
  updateKey?(): SigningKey;
  box?: BoxParts;
}
