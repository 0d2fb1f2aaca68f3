import { z } from "zod";

export function hookSettings(_folder: string) {
  return z.strictObject({});
}
