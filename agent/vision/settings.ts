import path from "node:path";
import { z } from "zod";
import { pathFrom } from "../platform/yaml.ts";
import { PROVIDERS } from "./inference/wire.ts";
import { modelFrom } from "./model/built-in.ts";
import { areaSchema } from "./selection/areas.ts";

export const labelSchema = z.string().trim().min(1);
export const scoreSchema = z.number().min(0).max(1);
const labelsSchema = z.array(labelSchema).min(1);

const labelRules = z
  .strictObject({
    confidence: scoreSchema,
    weakConfidence: scoreSchema,
    iou: scoreSchema,
    maxDetections: z.int().positive(),
    watch: z.array(areaSchema),
    ignore: z.array(areaSchema),
  })
  .partial();

const tilesSchema = z.strictObject({
  across: z.int().min(1).max(8),
  overlap: z.number().min(0).max(0.5).default(0.2),
});
export type TileSettings = z.infer<typeof tilesSchema>;

const cameraRules = labelRules.extend({
  labels: labelsSchema.optional(),
  agnosticNms: z.boolean().optional(),
  tiles: tilesSchema.optional(),
  perLabel: z.record(z.string(), labelRules).optional(),
});
export type CameraSettings = z.infer<typeof cameraRules>;

const labelMapSchema = z.strictObject({
  rename: z.record(z.string(), labelSchema).default({}),
  ignore: z.array(labelSchema).default([]),
  fao: z
    .record(
      z.string(),
      z.string().regex(/^[A-Z]{3}$/, "an FAO species code is three capital letters, as YFT"),
    )
    .default({}),
});
export type LabelMap = z.infer<typeof labelMapSchema>;

export function classifierSettings(folder: string) {
  return z.strictObject({
    model: pathFrom(folder),
    labels: labelsSchema.default(["fish"]),
    confidence: scoreSchema.default(0.5),
    crops: z.int().min(1).max(20).default(3),
  });
}
export type ClassifierSettings = z.infer<ReturnType<typeof classifierSettings>>;

export function detectorSettings(folder: string) {
  return cameraRules.extend({
    model: modelFrom(folder).optional(),
    cameras: z.record(z.string(), cameraRules).default({}),
    labelMap: labelMapSchema.prefault({}),
    classifier: classifierSettings(folder).optional(),
    probabilityMaps: z.boolean().default(false),
    python: z
      .string()
      .min(1)
      .transform((program) => (program.includes(path.sep) ? path.resolve(folder, program) : program))
      .optional(),
    provider: z.enum(["auto", ...PROVIDERS]).default("auto"),
    stallSeconds: z.number().positive().max(86_400).default(60),
  });
}

export type DetectorSettings = z.infer<ReturnType<typeof detectorSettings>>;
