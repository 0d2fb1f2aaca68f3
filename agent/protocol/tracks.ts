import { z } from "zod";
import { timeSchema } from "./time.ts";

/** Left, top, right and bottom, as fractions of the upright picture's width and height. */
export const boxSchema = z.tuple([z.number(), z.number(), z.number(), z.number()]);
export type Box = z.infer<typeof boxSchema>;

export type Colour = [red: number, green: number, blue: number];

export const speciesSchema = z.object({ label: z.string(), score: z.number() });
export type Species = z.infer<typeof speciesSchema>;

/** The content of an event's `tracks` file: each object's box in every sampled frame that shows it. */
export const tracksFileSchema = z.object({
  tracks: z.array(
    z.object({
      label: z.string(),
      species: speciesSchema.optional(),
      points: z.array(z.object({ time: timeSchema, score: z.number(), box: boxSchema })),
    }),
  ),
});
export type TracksFile = z.infer<typeof tracksFileSchema>;
