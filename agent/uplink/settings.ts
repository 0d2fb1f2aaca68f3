import { z } from "zod";

export function uplinkSettings(_folder: string) {
  return z.strictObject({});
}
