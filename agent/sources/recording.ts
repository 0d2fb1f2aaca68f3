// A recording: one camera's video in one file of a source, and all that is known of it.

import { stat } from "node:fs/promises";
import type { Position } from "../protocol/event.ts";
import { joinPath } from "./source.ts";

export type RecordingStatus = "pending" | "examined" | "partial" | "unreadable" | "duplicate" | "unnamed";

/** Where a recording lies on a camera's timeline, and how that is known. */
export interface Placement {
  camera: string;
  startMs: number;
  timeSource: "name" | "container" | "file-time";
  preset?: string;
  doubt?: string;
  /** Its start if it belongs to the second pass of a repeated hour. */
  otherStartMs?: number;
  position?: Position;
  /** The file is a recorder's low-quality copy of its main stream. */
  substream?: boolean;
  chapter?: number;
}

export interface Header {
  createdMs: number | null;
  durationMs: number;
}

export interface VideoFacts {
  codec: string;
  width: number;
  height: number;
  assumed: string | null;
  clockJumpsMs: number[];
  /** The longest time from a keyframe to the next. Earlier releases left it out. */
  keyframeGapMs?: number;
  /** Whether the sound is as long as the video. Earlier releases left it out, and made no such check. */
  agreesWithSound?: boolean;
  /** The frame rate, if the frames are evenly spaced. */
  steadyRate?: number | undefined;
  /** Of a file's first camera: which of the file's other video streams are cameras too. */
  otherChannels?: number[] | undefined;
  /** A digest of the sizes of the first `frames` frames, which identifies the file after it has grown. */
  opening: { frames: number; digest: string };
}

/** The fields that change in a recording's life. The files in ledger/migrations/ explain them. */
export interface RecordingFields {
  sourceId: number;
  path: Buffer;
  bytes: number;
  modifiedMs: number;
  gone: boolean;
  sha256: string | null;
  status: RecordingStatus;
  problem: string | null;
  retryable: boolean;
  failedWith: string | null;
  placement: Placement | null;
  namingKey: string | null;
  header: Header | null;
  durationMs: number | null;
  video: VideoFacts | null;
  analysisId: string | null;
  examinedMs: number;
  dateDoubt: string | null;
  lengthDoubt: string | null;
}

export interface Recording extends RecordingFields {
  id: number;
  /** 0 for a file's first camera, and for any other its place among the file's video streams. */
  channel: number;
  /** Where its source was last seen. */
  root: string;
}

export type PlacedRecording = Recording & { placement: Placement };

export function fileOf(recording: Pick<Recording, "root" | "path">): Buffer {
  return joinPath(recording.root, recording.path);
}

/** Whether a recording's file has the path, size and modification time that the ledger holds. */
export async function isInPlace(recording: Recording): Promise<boolean> {
  const now = recording.gone ? undefined : await stat(fileOf(recording)).catch(() => undefined);
  return now?.size === recording.bytes && Math.round(now.mtimeMs) === recording.modifiedMs;
}

/** Every assumption and doubt about a recording's times. */
export function doubtsOf({ placement, video, dateDoubt, lengthDoubt }: Recording): string[] {
  return [dateDoubt, placement?.doubt, video?.assumed, lengthDoubt].flatMap((doubt) => doubt || []);
}
