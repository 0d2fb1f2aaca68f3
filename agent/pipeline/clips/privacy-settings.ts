import { z } from "zod";
import { modelFile, modelFrom } from "../../vision/model/built-in.ts";
import { distinct, entryOf } from "../../vision/model/labels.ts";
import { type LabelMap, labelSchema } from "../../vision/settings.ts";

export function privacySettings(folder: string) {
  return z.strictObject({
    blur: z.boolean().default(false),
    model: modelFrom(folder).default(modelFile("deck")),
    labels: z.array(labelSchema).min(1).default(["person"]),
    confidence: z.number().min(0.01).max(1).default(0.2),
  });
}
export type PrivacySettings = z.infer<ReturnType<typeof privacySettings>>;

/** The labels whose masks stay on board. `labels` are the privacy model's, which the analysis may rename. */
export function privateLabelsOf(
  { blur, labels }: PrivacySettings,
  { rename }: LabelMap,
): string[] | undefined {
  return blur ? labels.flatMap((label) => distinct([label, entryOf(rename, label)])) : undefined;
}
