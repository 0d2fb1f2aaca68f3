// Chooses the footage for an event, and cuts its clip, still and preview.

import { writeFile } from "node:fs/promises";
import path from "node:path";
import { byStart, clipTo, lengthOf, type Span, shift, subtract } from "../../protocol/time.ts";
import type { Box } from "../../protocol/tracks.ts";
import { seconds } from "../decode/seeking.ts";
import { type Ffmpeg, MediaError, unlessRefused } from "../ffmpeg.ts";
import type { Size } from "../frame.ts";
import { codecSetupOf } from "../probe/mp4-index.ts";
import { frameAt, keyframeAt, type Video } from "../probe/timeline.ts";
import { blurFilter, type Cover, stencilOf } from "./blur.ts";
import {
  appleTag,
  copyRecipe,
  type Encoding,
  encode,
  evenSize,
  type Footage,
  offsetsOf,
  type PictureRecipe,
  type PieceRecipe,
  previewRecipe,
  type Recipe,
  recodeRecipe,
  type Shot,
  stillRecipe,
} from "./encode.ts";

interface Picture extends Size {
  file: string;
}

export interface Clip extends Picture, Span {}

const CLIP_NAME = "clip.mp4";
const STILL_NAME = "still.jpg";
const STENCIL_NAME = "stencil.y4m";
/** The pixel formats of each codec that all of Apple's players take. */
const PLAYABLE: Record<string, string[] | undefined> = {
  h264: ["yuv420p", "yuvj420p"],
  hevc: ["yuv420p", "yuvj420p", "yuv420p10le"],
};
/** A stream copy starts at a keyframe. If that is further back than this, most of the clip is wasted. */
const LONGEST_LEAD_MS = 60_000;

/** Cuts one event's clip, still and preview into a scratch folder. */
export class Cutter {
  constructor(
    private readonly ffmpeg: Ffmpeg,
    private readonly folder: string,
    private readonly signal: AbortSignal,
  ) {}

  /**
   * One MP4 of the pieces, by stream copy where they allow it. Its span is that of the frames it really
   * holds.
   */
  async clip(pieces: readonly Footage[]): Promise<Clip> {
    const { video } = pieces[0] as Footage;
    // A stream that MP4 will not take as it is can still be encoded afresh.
    const copied =
      canCopy(pieces) && (await unlessRefused(this.join(pieces, video, video.codec, copyRecipe)));
    const size = evenSize(video);
    return copied || this.join(pieces, size, "h264", (piece) => recodeRecipe(piece, size));
  }

  /** With `hidden`, those boxes are blurred. */
  still(shot: Shot, hidden?: readonly Box[]): Promise<Picture> {
    return this.picture(stillRecipe(shot), STILL_NAME, hidden && (() => hidden), 0);
  }

  /**
   * Cuts both with one ffmpeg, since starting it costs more than either job. Undefined if they have to be cut
   * separately.
   */
  async clipWithStill(
    pieces: readonly Footage[],
    shot: Shot,
  ): Promise<{ clip: Clip; still: Picture } | undefined> {
    const [piece, another] = pieces;
    if (piece?.video !== shot.video || another || !canCopy(pieces)) return undefined;
    const [copy, still] = [this.into(CLIP_NAME, copyRecipe(piece)), this.into(STILL_NAME, stillRecipe(shot))];
    return unlessRefused(
      encode(this.ffmpeg, [copy, still], this.signal).then(() => ({
        clip: clipOf(copy.output, piece.video, [shift(copy.offsets, piece.zeroMs)]),
        still: { ...still.size, file: still.output },
      })),
    );
  }

  /** A small, slow copy of a clip, for links that cannot afford the clip itself. */
  async preview(clip: Clip, cover?: Cover): Promise<Clip> {
    return { ...clip, ...(await this.picture(previewRecipe(clip), "preview.mp4", cover, lengthOf(clip))) };
  }

  private async picture(
    recipe: PictureRecipe,
    name: string,
    cover: Cover | undefined,
    durationMs: number,
  ): Promise<Picture> {
    if (cover) await writeFile(path.join(this.folder, STENCIL_NAME), stencilOf(cover, durationMs));
    const filters = [...recipe.filters, ...(cover ? [blurFilter(STENCIL_NAME, recipe.size)] : [])];
    return { ...recipe.size, file: await this.make(name, { ...recipe, filters }) };
  }

  private async join(
    pieces: readonly Footage[],
    size: Size,
    codec: string,
    recipeFor: (piece: Footage) => PieceRecipe,
  ): Promise<Clip> {
    const spans: Span[] = [];
    const copiedSetups = new Set<string>();
    for (const [index, piece] of pieces.entries()) {
      const recipe = recipeFor(piece);
      const file = await this.make(pieces.length === 1 ? CLIP_NAME : `${index}.mp4`, recipe);
      // Apple's players decode a whole clip by the parameter sets in its header.
      if (recipe.codec === "copy" && copiedSetups.add(await codecSetupOf(file)).size > 1)
        throw new MediaError("its pieces were encoded with different settings");
      spans.push(shift(recipe.offsets, piece.zeroMs));
    }
    if (spans.length > 1) await this.concatenate(spans, codec);
    return clipOf(path.join(this.folder, CLIP_NAME), size, spans);
  }

  private async concatenate(spans: readonly Span[], codec: string): Promise<void> {
    // Each piece lasts until the next begins, so that a hole between them does not shift what follows.
    const list = spans.map(({ startMs, endMs }, index) => {
      return `file ${index}.mp4\nduration ${seconds((spans[index + 1]?.startMs ?? endMs) - startMs)}\n`;
    });
    await writeFile(path.join(this.folder, "pieces"), list.join(""));
    const input = { input: "pieces", inputOptions: ["-f", "concat"] };
    const lengthMs = (spans.at(-1) as Span).endMs - (spans[0] as Span).startMs;
    await this.make(CLIP_NAME, { ...input, codec: "copy", outputOptions: appleTag(codec), lengthMs });
  }

  private async make(name: string, recipe: Recipe): Promise<string> {
    const encoding = this.into(name, recipe);
    await encode(this.ffmpeg, [encoding], this.signal);
    return encoding.output;
  }

  /** ffmpeg runs in the folder, so that a filter or a list can name its files without quoting a path. */
  private into<R extends Recipe>(name: string, recipe: R): R & Encoding {
    return { ...recipe, cwd: this.folder, output: path.join(this.folder, name) };
  }
}

function clipOf(file: string, { width, height }: Size, spans: readonly Span[]): Clip {
  const [startMs, endMs] = [(spans[0] as Span).startMs, (spans.at(-1) as Span).endMs];
  return { file, width, height, startMs: Math.round(startMs), endMs: Math.round(endMs) };
}

/** The footage that shows `wanted`, in time order and without overlap. Earlier candidates are preferred. */
export function choosePieces(candidates: readonly Footage[], wanted: Span): Footage[] {
  const pieces: Footage[] = [];
  for (const candidate of clipTo(candidates, wanted)) {
    pieces.push(...subtract(candidate, pieces).map((span) => ({ ...candidate, ...span })));
  }
  // A sliver between two frames shows nothing.
  const holdsFrame = (piece: Footage): boolean => {
    const { startMs, endMs } = offsetsOf(piece);
    return (piece.video.frameOffsetsMs[frameAt(piece.video, endMs - 1)] as number) >= startMs - 0.5;
  };
  return (pieces.length > 1 ? pieces.filter(holdsFrame) : pieces).sort(byStart);
}

/**
 * Ends the pieces at their last keyframe, if that is at or after `earliestMs`. A following clip that starts
 * at that keyframe then repeats nothing.
 */
export function upToKeyframe(pieces: readonly Footage[], earliestMs: number): Footage[] {
  const last = pieces.at(-1);
  if (!last) return [];
  const { endMs } = offsetsOf(last);
  // Where a recording ends, the next starts on a keyframe.
  if (endMs >= last.video.durationMs) return [...pieces];
  const keyMs = last.zeroMs + keyframeAt(last.video, endMs).offsetMs;
  return keyMs < earliestMs ? [...pieces] : clipTo(pieces, { startMs: -Infinity, endMs: keyMs });
}

/** Whether the pieces can go into one MP4 as they are. */
function canCopy(pieces: readonly Footage[]): boolean {
  const shapes = pieces.map(({ video: v }) => [v.codec, v.width, v.height, v.pixelFormat, v.rotation].join());
  const isCopyable = ({
    codec,
    pixelFormat,
    isInterlaced,
    isSeekable,
    isGradual,
    clockRate,
  }: Video): boolean =>
    !!PLAYABLE[codec]?.includes(pixelFormat) && !isInterlaced && isSeekable && !isGradual && clockRate === 1;
  return (
    new Set(shapes).size === 1 &&
    pieces.every(({ video }) => isCopyable(video)) &&
    // Going back to a keyframe would repeat the end of the piece before.
    pieces.every((piece, index) => {
      const { startMs } = offsetsOf(piece);
      return startMs - keyframeAt(piece.video, startMs).offsetMs < (index === 0 ? LONGEST_LEAD_MS : 1);
    })
  );
}
