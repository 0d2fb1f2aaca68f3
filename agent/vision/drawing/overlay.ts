import type { Frame } from "../../media/frame.ts";
import { Canvas, type Colour, type Pixel } from "../../media/pictures/canvas.ts";
import { bitmapOf } from "../../protocol/masks.ts";
import type { Box } from "../../protocol/tracks.ts";
import type { MaskedDetection } from "../detector.ts";
import { type Area, cornersOf, edgesOf, type Point } from "../selection/areas.ts";
import type { LabelRule } from "../selection/rules.ts";

interface Overlay {
  found: readonly MaskedDetection[];
  rules: readonly LabelRule[];
  tiles: readonly Box[];
  /** `inside` is any point on the aboard side. */
  countingLine?: { from: Point; to: Point; inside: Point } | undefined;
}

const COLOURS = {
  box: [255, 214, 0],
  watch: [0, 230, 118],
  ignore: [255, 82, 82],
  line: [0, 229, 255],
  tile: [255, 255, 255],
} as const satisfies Record<string, Colour>;

/** A PNG of the picture with what was found and what was set drawn on it, for an installer to check. */
export function drawOverlay(picture: Frame, { found, rules, tiles, countingLine }: Overlay): Promise<Buffer> {
  const canvas = new Canvas(picture);
  for (const tile of tiles) outline(canvas, cornersOf(tile), COLOURS.tile, 1);
  for (const kind of ["watch", "ignore"] as const) drawAreas(canvas, rules, kind);
  if (countingLine) drawCountingLine(canvas, countingLine);
  for (const detection of found.toReversed()) drawDetection(canvas, detection);
  return canvas.toPng();
}

function pixelOf(canvas: Canvas, [x, y]: Point): Pixel {
  return [x * canvas.width, y * canvas.height];
}

function outline(canvas: Canvas, area: Area, colour: Colour, pen?: number): void {
  for (const [from, to] of edgesOf(area))
    canvas.line(pixelOf(canvas, from), pixelOf(canvas, to), colour, pen);
}

function drawAreas(canvas: Canvas, rules: readonly LabelRule[], kind: "watch" | "ignore"): void {
  for (const area of new Set(rules.flatMap((rule) => rule[kind]))) {
    const labels = rules.filter((rule) => rule[kind].includes(area)).map(({ label }) => label);
    outline(canvas, area, COLOURS[kind]);
    const caption = labels.length === rules.length ? kind : `${kind} ${labels.join(" ")}`;
    canvas.caption(caption, pixelOf(canvas, area[0] as Point), COLOURS[kind]);
  }
}

/** Draws the line, with a tick at right angles from its middle towards the aboard side. */
function drawCountingLine(canvas: Canvas, line: NonNullable<Overlay["countingLine"]>): void {
  const [from, to, inside] = [
    pixelOf(canvas, line.from),
    pixelOf(canvas, line.to),
    pixelOf(canvas, line.inside),
  ];
  const middle: Pixel = [(from[0] + to[0]) / 2, (from[1] + to[1]) / 2];
  const [normalX, normalY] = [from[1] - to[1], to[0] - from[0]];
  const side = Math.sign(normalX * (inside[0] - from[0]) + normalY * (inside[1] - from[1]));
  const reach = (side * 20 * canvas.pen) / Math.hypot(normalX, normalY);
  const tip: Pixel = [middle[0] + normalX * reach, middle[1] + normalY * reach];
  canvas.line(from, to, COLOURS.line);
  canvas.line(middle, tip, COLOURS.line);
  canvas.caption("in", [tip[0] - 3.5 * canvas.pen, tip[1] + 4 * canvas.pen], COLOURS.line);
}

function drawDetection(canvas: Canvas, { label, score, box, mask }: MaskedDetection): void {
  if (mask) canvas.tint(mask, bitmapOf(mask), COLOURS.box, 0.4);
  outline(canvas, cornersOf(box), COLOURS.box);
  canvas.caption(`${label} ${score.toFixed(2)}`, pixelOf(canvas, [box[0], box[1]]), COLOURS.box);
}
