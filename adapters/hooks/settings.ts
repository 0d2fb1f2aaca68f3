import path from "node:path";
import { z } from "zod";
import { pathFrom } from "../../agent/platform/yaml.ts";

export const DEFAULT_PYTHON = "python3";
export const TIMEOUT_SECONDS = { usual: 3600, most: 1_000_000 };

export function hookSettings(folder: string) {
  return z.strictObject({
    module: pathFrom(folder),
    python: z
      .string()
      .min(1)
      .default(DEFAULT_PYTHON)
      .transform((name) => (name.includes(path.sep) ? path.resolve(folder, name) : name)),
    host: z.string().optional(),
    // video-importer gives hooks the port as text.
    port: z.union([z.int(), z.string()]).transform(String).optional(),
    data: z.record(z.string(), z.unknown()).optional(),
    dataFile: pathFrom(folder).optional(),
    timeoutSeconds: z.number().positive().max(TIMEOUT_SECONDS.most).default(TIMEOUT_SECONDS.usual),
    metered: z.boolean().default(true),
  });
}

export type HookSettings = z.infer<ReturnType<typeof hookSettings>>;
