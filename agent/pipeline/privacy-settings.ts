import { z } from "zod";
import { pathFrom } from "../platform/yaml.ts";
import { labelSchema } from "../vision/settings.ts";

export function privacySettings(folder: string) {
  return z.strictObject({
    blur: z.boolean().default(false),
    model: pathFrom(folder).optional(),
    labels: z.array(labelSchema).min(1).default(["person"]),
    confidence: z.number().min(0.01).max(1).default(0.2),
  });
}
export type PrivacySettings = z.infer<ReturnType<typeof privacySettings>>;
