import { z } from "zod";

export const companionSettings = z.strictObject({
  enabled: z.boolean().default(true),
  /** Each costs the link about 200 bytes in every event that lists it. */
  mostPerEvent: z.int().min(1).max(2000).default(100),
});
export type CompanionSettings = z.infer<typeof companionSettings>;
