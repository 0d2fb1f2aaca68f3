import type { Readable } from "node:stream";
import type { Command } from "../../agent/protocol/commands.ts";
import type { ListedEvent } from "../../agent/protocol/event.ts";
import type { FileKey } from "../../agent/protocol/routes.ts";
import type { Database } from "../database.ts";
import type { ByteRange } from "../files.ts";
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
  events: AsyncIterable<ListedEvent & { vessel: string; verdict: Verdict | null }>;
  signal: AbortSignal;
}

/** What needs ffmpeg or the exporters, which shore may not import. */
export interface Tools {
  formats: ExportFormat[];
  /** Lends `deliver` the export as one file. */
  export(
    job: ExportJob,
    deliver: (made: { fileName: string; content: Readable; outcome: ExportOutcome }) => Promise<void>,
  ): Promise<void>;
  /** The path of an H.264 copy of the video with this hash. `locate` is called only if there is none yet. */
  playable(sha256: string, locate: () => Promise<string>): Promise<string>;
}

export interface ReviewParts {
  database: Database;
  files: EventFiles;
  /** Absent where there is no way to the vessels. */
  courier?: Courier;
  tools?: Tools;
}
