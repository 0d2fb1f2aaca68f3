import { z } from "zod";

export function serviceSections(_folder: string) {
  return { sources: z.strictObject({}).prefault({}) };
}
