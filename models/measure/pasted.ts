import { execFile } from "node:child_process";
import path from "node:path";
import { promisify } from "node:util";
import type { Picture } from "./detect.ts";

const SCENE = { width: 640, height: 360 };

/** Crops each lone fish to its box and pastes it into a scene, in a square of `sidePx`. */
export async function pasteSmall(
  photos: readonly Picture[],
  scenes: readonly Picture[],
  sidePx: number,
  folder: string,
): Promise<Picture[]> {
  const pasted: Picture[] = [];
  for (const [index, { file: photo, labels }] of photos.entries()) {
    const [label, another] = labels;
    if (!label || another) continue;
    const [left, top, right, bottom] = label.box;
    // Multiples of two irrational numbers spread the places evenly, and the same way on every run.
    const x = 2 * Math.floor((((index * Math.SQRT2) % 1) * (SCENE.width - sidePx)) / 2);
    const y = 2 * Math.floor((((index * Math.E) % 1) * (SCENE.height - sidePx)) / 2);
    const filters = [
      `[0]scale=${SCENE.width}:${SCENE.height}[scene]`,
      `[1]crop=iw*${right - left}:ih*${bottom - top}:iw*${left}:ih*${top},scale=${sidePx}:${sidePx}:force_original_aspect_ratio=decrease,showinfo[fish]`,
      `[scene][fish]overlay=${x}:${y}`,
    ];
    const file = path.join(folder, `${sidePx}-${index}.jpg`);
    const scene = scenes[index % scenes.length] as Picture;
    const args = [
      "-nostdin",
      "-i",
      scene.file,
      "-i",
      photo,
      "-filter_complex",
      filters.join(";"),
      "-q:v",
      "3",
      file,
    ];
    const { stderr } = await promisify(execFile)("ffmpeg", args);
    const [width = NaN, height = NaN] = / s:(\d+)x(\d+) /.exec(stderr)?.slice(1).map(Number) ?? [];
    pasted.push({
      file,
      labels: [
        {
          name: label.name,
          box: [x / SCENE.width, y / SCENE.height, (x + width) / SCENE.width, (y + height) / SCENE.height],
        },
      ],
    });
  }
  return pasted;
}
