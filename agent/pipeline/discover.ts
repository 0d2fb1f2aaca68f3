import type { Ledger } from "../ledger/ledger.ts";
import {
  addRecording,
  type Recording,
  recordingsOfSource,
  removeRecording,
  updateRecording,
} from "../ledger/recordings.ts";
import { rememberSource } from "../ledger/sources.ts";
import type { Source } from "../sources/source.ts";
import { isRecording } from "../sources/video-files.ts";
import { type Listing, type SourceFile, type WalkOptions, walk } from "../sources/walk.ts";
import { SourceGoneError } from "./failures.ts";

export interface Survey extends Omit<Listing, "files"> {
  recordings: SourceFile[];
  /** Logs, tables and whatever else is not video. */
  others: SourceFile[];
}

/** Lists a source. It reads no video and changes nothing. */
export async function survey(source: Source, options: WalkOptions): Promise<Survey> {
  const { files, ...rest } = await walk(source.root, options);
  const found: Survey = { ...rest, recordings: [], others: [] };
  for (const file of files) {
    options.signal.throwIfAborted();
    ((await isRecording(source.root, file)) ? found.recordings : found.others).push(file);
  }
  if (!(await source.isAttached())) throw new SourceGoneError(source);
  return found;
}

/** Brings the ledger's list of a source's recordings in line with a survey, and returns the source's id. */
export function recordSurvey(ledger: Ledger, source: Source, found: Survey): number {
  const keyOf = (file: SourceFile): string =>
    `${file.bytes} ${file.modifiedMs} ${file.path.toString("latin1")}`;
  return ledger.transaction(() => {
    const sourceId = rememberSource(ledger, source);
    const known = recordingsOfSource(ledger, sourceId);
    const knownByKey = new Map(known.map((recording) => [keyOf(recording), recording]));
    const foundKeys = new Set(found.recordings.map(keyOf));
    const foundPaths = new Set(found.recordings.map(({ path }) => path.toString("latin1")));

    for (const recording of known.filter((one) => !one.gone && !foundKeys.has(keyOf(one)))) {
      // A file that is missing from an incomplete listing may well still be there.
      if (found.problems.length === 0 || foundPaths.has(recording.path.toString("latin1")))
        letGo(ledger, recording);
    }
    for (const file of found.recordings) {
      const recording = knownByKey.get(keyOf(file));
      if (!recording) addRecording(ledger, { ...file, sourceId });
      else if (recording.gone) updateRecording(ledger, recording.id, { gone: false });
    }
    return sourceId;
  });
}

/** A file is gone or has changed. What was found in it stays; a row with no results goes. */
function letGo(ledger: Ledger, recording: Recording): void {
  if (recording.analysisId === null) removeRecording(ledger, recording.id);
  else if (recording.status !== "pending") updateRecording(ledger, recording.id, { gone: true });
  // It was to be examined again, and now cannot be.
  else
    updateRecording(ledger, recording.id, { gone: true, status: recording.problem ? "partial" : "examined" });
}
