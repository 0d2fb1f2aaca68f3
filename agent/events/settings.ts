import { z } from "zod";
import { lineSchema } from "../protocol/event.ts";

export const eventSettings = z.strictObject({
  minHits: z.int().min(1).max(100).default(2),
  quietSeconds: z.number().min(0).max(3600).default(5),
  maxSeconds: z.number().min(10).max(86_400).default(600),
});
export type EventSettings = z.infer<typeof eventSettings>;

export type CountingLine = z.infer<typeof lineSchema>;

export const countingSettings = z.strictObject({
  lines: z.record(z.string(), lineSchema).default({}),
  /** The labels to count. By default, everything but people is counted. */
  labels: z.array(z.string()).min(1).optional(),
  /** What an animal has to score, over several samples, to be a catch. */
  confidence: z.number().min(0).max(1).default(0.5),
  discardWithinSeconds: z.number().min(0).max(3600).default(60),
});
export type CountingSettings = z.infer<typeof countingSettings>;

export function isPerson(label: string): boolean {
  return /^(person|human|crew)$/i.test(label);
}

/** The line over which a camera counts `label`, if it does. */
export function lineFor(counting: CountingSettings, camera: string, label: string): CountingLine | undefined {
  const isCounted = counting.labels?.includes(label) ?? !isPerson(label);
  return isCounted ? lineOf(counting, camera) : undefined;
}

export function lineOf({ lines }: CountingSettings, camera: string): CountingLine | undefined {
  return Object.hasOwn(lines, camera) ? lines[camera] : undefined;
}
