import { z } from "zod";
import { pathFrom } from "../platform/yaml.ts";

export function detectorSettings(folder: string) {
  return z.strictObject({
    model: pathFrom(folder).optional(),
  });
}

export type DetectorSettings = z.infer<ReturnType<typeof detectorSettings>>;
