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

/** Resolves once the command is on its way. Its results come by `storeResult`. */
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
  /** As a person gave them. */
  options: unknown;
}

/** What needs ffmpeg, the model, the exporters or the readers of tables, which shore may not import. */
export interface Tools {
  formats: ExportFormat[];
  /** Lends `deliver` the export as one file. */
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
  /** What a box of a picture looks like, as a vector of length 1. Undefined if the picture cannot be read. */
  embed(picture: Buffer, box: Box): Promise<Float32Array | undefined>;
  readLogbook(name: string, content: Buffer, reading: LogbookReading): Promise<Logbook>;
}

/** What only a box has. */
export interface BoxParts {
  zones: readonly Zone[];
  setupOf(camera: string): CameraSetup;
  /** A span of a camera's own recordings, if they are attached. `key` names its content. */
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
