import { z } from "zod";
import type { Address, Job, VideoRecord } from "./templates/hook-module.d.ts";

/** A bridge reads requests from one descriptor and writes replies to another, so a hook may print freely. */
export const REQUESTS_FD = 3;
export const REPLIES_FD = 4;

/** One JSON line. The next is sent once this has its result or failure. */
export type Request =
  | { call: "load"; file: string; address: Address; verbose: boolean }
  | { call: "set_hook_data"; data: Record<string, unknown>; first: boolean }
  | { call: "register_camera"; camera: string }
  | {
      call: "post_video_content";
      video: [camera: string, cameraId: unknown, file: string, timestamp: string];
      location: [lat: number | null, lng: number | null];
    }
  | { call: "assign_job_ids"; db: Record<string, unknown>; unscheduled: VideoRecord[] }
  | { call: "register_jobs"; db: Record<string, unknown>; jobs: Job[] }
  | { call: "read_shelve"; file: string };

export const replySchema = z.discriminatedUnion("type", [
  z.object({ type: z.literal("log"), level: z.enum(["debug", "info", "warn", "error"]), text: z.string() }),
  z.object({ type: z.literal("put"), key: z.string(), value: z.unknown().optional() }),
  z.object({ type: z.literal("delete"), key: z.string() }),
  z.object({ type: z.literal("result"), value: z.unknown().optional() }),
  z.object({ type: z.literal("failure"), problem: z.string() }),
]);
export type Reply = z.infer<typeof replySchema>;
