import { z } from "zod";

export const ffmpegSettings = z.strictObject({
  path: z.string().min(1).default("ffmpeg"),
  probePath: z.string().min(1).default("ffprobe"),
  stallSeconds: z.number().positive().default(60),
});
export type FfmpegSettings = z.infer<typeof ffmpegSettings>;
