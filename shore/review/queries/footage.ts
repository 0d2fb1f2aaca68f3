// Finds video of a moment: a clip that has arrived, else (on a box) the recording itself, else a preview.
import { buffer } from "node:stream/consumers";
import type { Event } from "../../../agent/protocol/event.ts";
import type { CatchLine } from "../../../agent/protocol/record.ts";
import { isoTime } from "../../../agent/protocol/time.ts";
import { bodiesOf, parsed } from "../../record/placing.ts";
import type { Piece } from "../api.ts";
import type { ReviewParts } from "../parts.ts";
import { fileKeysOf } from "../routes/files.ts";

export interface Moment {
  vessel: string;
  camera: string;
  timeMs: number;
}

type FootageParts = Pick<ReviewParts, "database" | "files" | "box">;

export type LocatedPiece = Piece & { key: string; locate(): Promise<string> };

/** A clip that holds a moment belongs to an event that starts this near it. */
export const CLIPS_WITHIN_MS = 12 * 60_000;
/** On a box, recordings are cut for the page in pieces of this length. */
const SLOT_MS = 30_000;

async function eventPiece(
  { files }: FootageParts,
  { vessel, timeMs }: Moment,
  events: Event[],
  kind: "clip" | "preview",
) {
  const time = isoTime(timeMs);
  const holders = events.flatMap((event) => {
    const file = event[kind];
    return file && file.start <= time && time < file.end ? [{ event, file }] : [];
  });
  for (const { event, file } of holders.sort((a, b) => b.file.end.localeCompare(a.file.end))) {
    const key = fileKeysOf(event).find((one) => one.kind === kind);
    if (!key || !(await files.find(vessel, key))) continue;
    const { start, end, width, height, sha256 } = file;
    const locate = async (): Promise<string> => (await files.localCopy(vessel, key)) ?? "";
    return {
      kind,
      path: `events/${event.id}/${kind}?sha256=${sha256}`,
      start,
      end,
      width,
      height,
      key: sha256,
      locate,
    };
  }
  return undefined;
}

export async function sourcePiece(
  { box }: FootageParts,
  { camera, timeMs }: Moment,
): Promise<LocatedPiece | undefined> {
  const startMs = Math.floor(timeMs / SLOT_MS) * SLOT_MS;
  const clip = await box?.cut(camera, { startMs, endMs: startMs + SLOT_MS });
  if (!clip || timeMs < clip.startMs || timeMs >= clip.endMs) return undefined;
  const { key, file, width, height } = clip;
  const path = `footage/source?${new URLSearchParams({ camera, time: isoTime(timeMs) })}`;
  return {
    kind: "source",
    path,
    start: isoTime(clip.startMs),
    end: isoTime(clip.endMs),
    width,
    height,
    key,
    locate: async () => file,
  };
}

/**
 * `isPassedOn` is for footage that goes to others, as in a report. If the vessel blurs its crew, only blurred
 * previews are then used.
 */
export async function pieceAt(
  parts: FootageParts,
  moment: Moment,
  { isPassedOn = false } = {},
): Promise<LocatedPiece | undefined> {
  const { vessel, camera, timeMs } = moment;
  const near = bodiesOf(parts.database, vessel)
    .where((where) => where.between("start_ms", timeMs - CLIPS_WITHIN_MS, timeMs + CLIPS_WITHIN_MS))
    .where("camera", "=", camera)
    .where("kind", "!=", "crossing");
  const events = parsed(await near.execute());
  if (isPassedOn && events.some(({ still }) => still?.blurred))
    return eventPiece(
      parts,
      moment,
      events.filter(({ preview }) => preview?.blurred),
      "preview",
    );
  return (
    (await eventPiece(parts, moment, events, "clip")) ??
    (await sourcePiece(parts, moment)) ??
    eventPiece(parts, moment, events, "preview")
  );
}

/** The frame at a moment, as a JPEG. Undefined without video of it, or without the tools to decode that. */
export async function frameAt(
  parts: ReviewParts,
  moment: Moment,
  use?: { isPassedOn: boolean },
): Promise<Buffer | undefined> {
  const piece = await pieceAt(parts, moment, use);
  return piece && parts.tools?.viewing.frame(await piece.locate(), moment.timeMs - Date.parse(piece.start));
}

/** A catch's still, or for one that has none, the frame at its time. */
export async function pictureBytes(
  parts: ReviewParts,
  vessel: string,
  line: CatchLine,
): Promise<Buffer | undefined> {
  const { id, still, camera, time } = line;
  const key = still && ({ kind: "still", sha256: still.sha256, eventId: still.owner ?? id } as const);
  if (key) return (await parts.files.find(vessel, key)) && buffer(await parts.files.read(vessel, key));
  // A frame that cannot be decoded is left out, so that it does not fail the whole report.
  return camera === null
    ? undefined
    : frameAt(parts, { vessel, camera, timeMs: Date.parse(time) }, { isPassedOn: true }).catch(
        () => undefined,
      );
}
