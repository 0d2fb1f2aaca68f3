import { isDeepStrictEqual } from "node:util";
import { type Finding, idOf } from "../events/finding.ts";
import { misfiledEntries, parseStored } from "../ledger/chain/chain.ts";
import { type EventRow, entryOfRecording, publishedRows, recordingIds } from "../ledger/chain/rows.ts";
import { type EventFile, filesOfEvent } from "../ledger/events/files.ts";
import type { Ledger } from "../ledger/ledger.ts";
import { type Problem, subjectOf } from "../protocol/audit.ts";
import type { Entry, RecordingEntry } from "../protocol/chain.ts";
import { type Event, eventSchema, FILE_KINDS } from "../protocol/event.ts";

/** A chain's latest entry for each recording that has not been removed. */
export function standingRecordings(entries: readonly Entry[]): Map<number, RecordingEntry> {
  const standing = new Map<number, RecordingEntry>();
  for (const entry of entries) {
    if (entry.kind === "recording") standing.set(entry.id, entry);
    if (entry.kind === "removal") standing.delete(entry.id);
  }
  return standing;
}

/** The names of the fields of `expected` that `found` does not share. */
function differences(expected: object, found: object): string[] {
  return Object.entries(expected)
    .filter(([name, value]) => !isDeepStrictEqual(value, Reflect.get(found, name)))
    .map(([name]) => name);
}

function alteredRow(subject: string, fields: readonly string[]): Problem[] {
  const detail = `its row in the ledger differs from the chain in ${fields.join(", ")}`;
  return fields.length > 0 ? [{ kind: "altered", subject, detail }] : [];
}

/** Each recording's entry as its rows now read. */
export function recordingRows(ledger: Ledger): RecordingEntry[] {
  return recordingIds(ledger).flatMap((id) => entryOfRecording(ledger, id) ?? []);
}

export function problemsOfRecordings(rows: readonly RecordingEntry[], entries: readonly Entry[]): Problem[] {
  const unmet = standingRecordings(entries);
  const problems = rows.flatMap((row): Problem[] => {
    const signed = unmet.get(row.id);
    unmet.delete(row.id);
    return signed
      ? alteredRow(subjectOf(signed), differences(row, signed))
      : [{ kind: "added", subject: subjectOf(row), detail: "no entry vouches for its row in the ledger" }];
  });
  const detail = "it is in the chain, but its row has left the ledger";
  return problems.concat(
    [...unmet.values()].map((entry) => ({ kind: "missing", subject: subjectOf(entry), detail })),
  );
}

/** The events' messages, which the chain signs, and a problem for each row whose other columns disagree. */
export function eventRows(ledger: Ledger): { events: Event[]; problems: Problem[] } {
  const events: Event[] = [];
  const problems = misfiledEntries(ledger).flatMap((number) => alteredRow(`entry ${number}`, ["subject"]));
  for (const row of publishedRows(ledger)) {
    const message = parseStored(row.message);
    // The stored value is used, since parsing would fill in defaults for fields that someone has removed.
    const event = eventSchema.safeParse(message).success ? (message as Event) : undefined;
    if (event) events.push(event);
    const fields = event ? faultyFields(row, event, filesOfEvent(ledger, row.id)) : ["message"];
    problems.push(...alteredRow(`event ${row.id}`, fields));
  }
  return { events, problems };
}

function faultyFields(row: EventRow, event: Event, files: readonly EventFile[]): string[] {
  const { id, kind, camera, label, analysis, withdrawn, replacedBy } = event;
  const [startMs, endMs] = [Date.parse(event.start), Date.parse(event.end)];
  const finding = (parseStored(row.finding) ?? {}) as Finding;
  // A draft's row may be newer than its published message.
  const isSettled = row.state === "published" || row.state === "withdrawn";
  const expected = {
    ...{ id, kind, camera, label, analysis, startMs, stands: Number(!withdrawn && !replacedBy) },
    ...(isSettled && { state: withdrawn ? "withdrawn" : "published" }),
    ...(row.state === "published" && { endMs }),
    finding: [id, row.endMs],
    files: FILE_KINDS.map((fileKind) => (event[fileKind]?.owner ? null : factsOf(event[fileKind]))),
  };
  return differences(expected, {
    ...row,
    finding: [idOf(finding), finding.endMs],
    files: FILE_KINDS.map((fileKind) => factsOf(files.find((file) => file.kind === fileKind))),
  });
}

function factsOf(file: { bytes: number; sha256: string } | null | undefined): unknown {
  return file ? [file.bytes, file.sha256] : null;
}
