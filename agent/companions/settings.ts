import { z } from "zod";

export const companionSettings = z.strictObject({
  enabled: z.boolean().default(true),
  /** Each companion adds about 200 bytes to every event that lists it. */
  mostPerEvent: z.int().min(1).max(2000).default(100),
});
export type CompanionSettings = z.infer<typeof companionSettings>;
