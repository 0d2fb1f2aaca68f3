import { execFileSync } from "node:child_process";
import path from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { Cutter } from "../../agent/media/clips/cutter.ts";
import { Ffmpeg } from "../../agent/media/ffmpeg.ts";
import { probeVideo } from "../../agent/media/probe/probe.ts";
import { ffmpegSettings } from "../../agent/media/settings.ts";
import { tempFolder } from "../support/folders.ts";
import { drawVideo } from "../support/footage.ts";

const NEVER = new AbortController().signal;

test.runIf(process.getuid?.() === 0)(
  "a full disk is reported as such, and never as a short file or as the video's fault",
  async () => {
    const [file, disk] = [path.join(tempFolder(), "video.mp4"), tempFolder()];
    await drawVideo(file, { seconds: 2 });
    execFileSync("mount", ["-t", "tmpfs", "-o", "size=4k", "tmpfs", disk]);
    onTestFinished(() => void execFileSync("umount", [disk]));
    const ffmpeg = new Ffmpeg(ffmpegSettings.parse({}));
    const video = await probeVideo(ffmpeg, file, NEVER);
    const cutter = new Cutter(ffmpeg, disk, NEVER);
    await expect(cutter.still({ video, offsetMs: 0, maxWidth: 640 })).rejects.toMatchObject({
      code: "ENOSPC",
    });
    await expect(cutter.clip([{ video, zeroMs: 0, startMs: 0, endMs: 2000 }])).rejects.toMatchObject({
      code: "ENOSPC",
    });
  },
);
