import { existsSync, statSync } from "node:fs";
import path from "node:path";
import { expect, test, vi } from "vitest";
import { PlayableCopies } from "../../agent/media/clips/playable.ts";
import { Ffmpeg } from "../../agent/media/ffmpeg.ts";
import { ffmpegSettings } from "../../agent/media/settings.ts";
import { tempFolder } from "../support/folders.ts";
import { ffmpeg } from "../support/footage.ts";

test("a copy is made once, the least recently used makes room, and a failure is tried again", async () => {
  const clip = path.join(tempFolder(), "clip.mp4");
  await ffmpeg("-f", "lavfi", "-i", "testsrc=s=65x49:r=5:d=1", "-c:v", "mjpeg", clip);
  const within = (budgetBytes?: number) =>
    new PlayableCopies(() => new Ffmpeg(ffmpegSettings.parse({})), tempFolder(), budgetBytes);
  const locate = vi.fn(async () => clip);
  const { size } = statSync(await within().of("a", async () => clip));

  const copies = within(Math.round(size * 2.5));
  const [a, , b] = await Promise.all(["a", "a", "b"].map((hash) => copies.of(hash, locate)));
  await copies.of("a", locate);
  expect(locate).toHaveBeenCalledTimes(2);
  await expect(copies.of("c", async () => `${clip}.absent`)).rejects.toThrow();
  const c = await copies.of("c", locate);
  expect([a, b, c].map((file) => existsSync(file ?? ""))).toEqual([true, false, true]);
  await expect(within(size - 1).of("a", locate)).rejects.toThrow("too long");
});
