import { execFile } from "node:child_process";
import { mkdir, mkdtemp, rm, writeFile } from "node:fs/promises";
import os from "node:os";
import path from "node:path";
import { promisify } from "node:util";
import { drawDeck, drawDeckhand } from "../../agent/vision/drawing/scenes.ts";

export interface Scene {
  seconds: number;
  /** From when to when, in seconds, the deckhand is in view. A visit may begin before the video or end after it. */
  visits?: readonly (readonly [number, number])[];
  standsStill?: boolean;
  /** Further ffmpeg filters, and output options in place of H.264 with a keyframe every 2 s. */
  filters?: string;
  encoding?: readonly string[];
}

export const DRAWN_H264 = ["-c:v", "libx264", "-preset", "ultrafast", "-g", "20", "-crf", "26"];

/** Draws 640x360 deck video at 10 frames a second, with a little sensor noise. */
export async function drawVideo(file: string, scene: Scene, ffmpeg = "ffmpeg"): Promise<void> {
  const { seconds, visits = [], standsStill, filters = "null", encoding = DRAWN_H264 } = scene;
  const during = visits.map(([from, to]) => `gte(t,${from})*lt(t,${to})`);
  const walks = visits.map(([from, to], index) => `${during[index]}*(t-(${from}))/${to - from}`);
  const x = standsStill ? "260" : `60+400*(${["0", ...walks].join("+")})`;
  const graph = [
    "[0]format=yuv420p,loop=-1:1,setpts=N/10/TB[deck]",
    `[deck][1]overlay=x='${x}':y=70:enable='${["0", ...during].join("+")}',noise=c0s=5:c0f=t,${filters}`,
  ];
  const folder = await mkdtemp(path.join(os.tmpdir(), "deckwatch-drawing-"));
  try {
    await writeFile(path.join(folder, "deck.pam"), drawDeck().toPam());
    await writeFile(path.join(folder, "deckhand.pam"), drawDeckhand().toPam());
    await mkdir(path.dirname(file), { recursive: true });
    const inputs = [
      "-framerate",
      "10",
      "-i",
      "deck.pam",
      "-i",
      "deckhand.pam",
      "-filter_complex",
      graph.join(";"),
    ];
    // Unless a rate is named, ffmpeg 7 leaves out a quarter of these frames.
    const rate = filters.includes("fps=") ? [] : ["-r", "10"];
    const output = ["-t", String(seconds), ...rate, ...encoding, `file:${path.resolve(file)}`];
    await promisify(execFile)(ffmpeg, ["-nostdin", "-v", "error", "-y", ...inputs, ...output], {
      cwd: folder,
    });
  } finally {
    await rm(folder, { recursive: true });
  }
}
