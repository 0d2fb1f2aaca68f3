import path from "node:path";
import type { FileKind } from "../protocol/event.ts";
import type { Ledger } from "./ledger.ts";

export interface EventFile {
  kind: FileKind;
  /** Below the state folder. Null once the file has been pruned. */
  path: string | null;
  bytes: number;
  sha256: string;
}

export function filesOfEvent(ledger: Ledger, eventId: string): EventFile[] {
  return ledger.all("SELECT kind, path, bytes, sha256 FROM event_files WHERE event_id = ?", eventId);
}

export function absolutePath(ledger: Ledger, file: EventFile | undefined): string | null {
  return file?.path ? path.join(ledger.stateFolder, file.path) : null;
}
