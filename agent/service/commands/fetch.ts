import { setTimeout as sleep } from "node:timers/promises";
import type { CopyOptions } from "../../companions/copies.ts";
import { draft, markFilesStale } from "../../ledger/events/drafts.ts";
import { isDropped } from "../../ledger/events/dropped-files.ts";
import { getEvent } from "../../ledger/events/events.ts";
import type { Ledger } from "../../ledger/ledger.ts";
import { requestFiles } from "../../ledger/outbox/outbox.ts";
import { recordingsWithHash } from "../../ledger/recordings/recordings.ts";
import { cameras, sourcesPendingIn } from "../../ledger/recordings/timeline.ts";
import type { SourceStates } from "../../pipeline/clips/cut.ts";
import { needsOf } from "../../pipeline/clips/plan.ts";
import type { Pipeline } from "../../pipeline/pipeline.ts";
import type { CommandNamed } from "../../protocol/commands.ts";
import { companionFilesOf } from "../../protocol/companions.ts";
import { type Event, ownerOf } from "../../protocol/event.ts";
import { lengthOf, type Span } from "../../protocol/time.ts";
import type { ServiceSettings } from "../settings.ts";

const POLL_MS = 500;

/** Drafts an event for footage that a person asked for, and returns its id. The examiner then cuts it. */
export function draftFootage(
  ledger: Ledger,
  { camera, start, end }: CommandNamed<"fetch">,
  { fetch, maxFetchSeconds }: ServiceSettings["commands"],
  states: SourceStates,
): string {
  const span = { startMs: Date.parse(start), endMs: Date.parse(end) };
  if (!fetch) throw new Error("fetch is switched off on this vessel (commands.fetch)");
  if (lengthOf(span) <= 0) throw new Error("end must be later than start");
  if (lengthOf(span) > maxFetchSeconds * 1000)
    throw new Error(`at most ${maxFetchSeconds} s can be fetched at a time (commands.maxFetchSeconds)`);
  requireFootage(ledger, camera, span, states);
  // An event's id does not depend on its end, so the length tells apart two requests with one start.
  const ordinal = lengthOf(span);
  return draft(ledger, { kind: "footage", label: "footage", camera, ...span, shown: span, ordinal });
}

function requireFootage(ledger: Ledger, camera: string, span: Span, { isSafeToRead }: SourceStates): void {
  const known = cameras(ledger);
  if (!known.includes(camera))
    throw new Error(`there is no camera "${camera}"; the vessel has ${known.join(", ") || "none"}`);
  const copies = needsOf(ledger, camera, span).flatMap(({ recording }) =>
    recordingsWithHash(ledger, recording.sha256 ?? ""),
  );
  const sourceIds = [
    ...copies.filter(({ gone }) => !gone).map(({ sourceId }) => sourceId),
    ...sourcesPendingIn(ledger, camera, span),
  ];
  if (sourceIds.some(isSafeToRead)) return;
  throw new Error(
    copies.length + sourceIds.length > 0
      ? "that footage is no longer on an attached source"
      : `${camera} has no readable footage of that time`,
  );
}

/**
 * Queues an event's clip for upload, whatever the link profile. An excerpt is replaced by the whole clip.
 * Resolves with the fields of the command's result once the clip is queued.
 */
export async function sendClip(ledger: Ledger, id: string, wake: () => void, signal: AbortSignal) {
  const isDraft = (one: string): boolean => getEvent(ledger, one)?.state === "draft";
  const published = async (ownerId = id): Promise<Event> => {
    wake();
    while (isDraft(ownerId) || isDraft(id)) await sleep(POLL_MS, undefined, { signal });
    const event = getEvent(ledger, id)?.message;
    if (!event) throw new Error(`there is no event "${id}"`);
    if (!event.clip) throw new Error(`event ${id} has no clip${event.note ? `: ${event.note}` : ""}`);
    return event;
  };
  // Footage that was out of reach before may be back.
  if (getEvent(ledger, id)?.files.state === "incomplete") markFilesStale(ledger, id);
  const { excerpt } = await published();
  requestFiles(ledger, id);
  if (excerpt) markFilesStale(ledger, id);
  const ownerId = ownerOf(await published(), "clip");
  requestFiles(ledger, ownerId);
  if (isDropped(ledger, ownerId, "clip")) markFilesStale(ledger, ownerId);
  const event = await published(ownerId);
  if (isDropped(ledger, ownerId, "clip"))
    throw new Error(`its clip was dropped for lack of room, and goes if it can be cut again: ${event.note}`);
  return { event: id, clip: event.clip, note: event.note };
}

/** Queues an event's companions for upload, whatever the link profile. Rejects if any cannot be copied. */
export async function sendCompanions({ ledger, copier }: Pipeline, id: string, options: CopyOptions) {
  const event = getEvent(ledger, id)?.message;
  if (!event) throw new Error(`there is no event "${id}"`);
  const files = companionFilesOf(event);
  if (files.length === 0) throw new Error(`event ${id} lists no companion files`);
  const [first, ...others] = await copier.request(event, options);
  if (first)
    throw new Error(others.length > 0 ? `${first}, and ${others.length} more could not be copied` : first);
  return { event: id, files: files.length, bytes: files.reduce((sum, { bytes }) => sum + bytes, 0) };
}
