import { z } from "zod";

export const ffmpegSettings = z.strictObject({
  path: z.string().min(1).default("ffmpeg"),
  probePath: z.string().min(1).default("ffprobe"),
  stallSeconds: z.number().positive().default(30),
  /** Input options for a hardware decoder, by codec. It is used only where damage need not be detected. */
  decoders: z.record(z.string(), z.array(z.string()).min(1)).default({}),
  rawFramesPerSecond: z.number().positive().max(1000).optional(),
});
export type FfmpegSettings = z.infer<typeof ffmpegSettings>;

export const clipSettings = z.strictObject({
  paddingSeconds: z.number().min(0).max(300).default(3),
  stillWidth: z.int().min(64).max(8192).default(960),
  catchStillWidth: z.int().min(64).max(8192).default(640),
  wholeSightings: z.boolean().default(false),
  previews: z.boolean().optional(),
});
export type ClipSettings = z.infer<typeof clipSettings>;
