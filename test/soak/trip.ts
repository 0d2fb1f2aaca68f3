import { mkdirSync } from "node:fs";
import path from "node:path";
import { put, tempFolder } from "../support/folders.ts";
import { drawVideo, ffmpeg, nameAt } from "../support/footage.ts";

const CAMERAS = ["bow", "stern", "port", "starboard"];
const PIECE_SECONDS = 10;
/** One piece in this many has a visit. */
const VISIT_ODDS = 18;

/** Whole numbers below a limit, the same for the same seed. */
export function randomFrom(seed: number) {
  let state = (seed * 7919 + 13) % 2_147_483_647;
  return (below: number) => {
    state = (state * 48_271) % 2_147_483_647;
    return state % below;
  };
}

/** Drawn video from four cameras, two to a drive, with visits at random and some across files. */
export async function drawTrip(hours: number, seed: number) {
  const work = tempFolder();
  const scenes = { idle: [], early: [[0, 4]], late: [[5, 10]], brief: [[3, 6.5]] } as const;
  for (const [name, visits] of Object.entries(scenes)) {
    await drawVideo(path.join(work, `${name}.mp4`), {
      seconds: PIECE_SECONDS,
      visits,
      filters: "scale=400:226",
    });
  }

  const random = randomFrom(seed);
  const drives = [path.join(tempFolder(), "a"), path.join(tempFolder(), "b")];
  const cameraSeconds = (hours * 3600) / CAMERAS.length;
  const fileSeconds = cameraSeconds >= 600 ? 300 : 30;
  for (const [index, camera] of CAMERAS.entries()) {
    const drive = drives[index % 2] as string;
    mkdirSync(drive, { recursive: true });
    let last = "idle";
    for (let start = 0; start < cameraSeconds; start += fileSeconds) {
      const pieces = Array.from({ length: fileSeconds / PIECE_SECONDS }, (_, at) => {
        const endsFile = (at + 1) * PIECE_SECONDS === fileSeconds;
        if (last === "late") last = "early";
        else last = endsFile && random(3) === 0 ? "late" : random(VISIT_ODDS) === 0 ? "brief" : "idle";
        return `file ${last}.mp4\n`;
      });
      const name = nameAt(start, camera);
      // The title makes each file's bytes its own.
      await ffmpeg(
        "-f",
        "concat",
        "-i",
        put(work, "list", pieces.join("")),
        "-c",
        "copy",
        "-metadata",
        `title=${name}`,
        path.join(drive, name),
      );
    }
  }
  return drives;
}
