import { z } from "zod";

export function voyageSettings(_folder: string) {
  return z.strictObject({});
}
