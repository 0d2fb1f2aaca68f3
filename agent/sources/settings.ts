import { IANAZone } from "luxon";
import { z } from "zod";
import { messageOf } from "../platform/errors.ts";
import { compilePattern } from "./naming/custom-pattern.ts";
import { DATE_ORDERS } from "./naming/plain-time.ts";
import { PRESET_NAMES } from "./naming/presets.ts";

const regex = z.string().check((context) => {
  try {
    compilePattern(context.value);
  } catch (error) {
    context.issues.push({ code: "custom", input: context.value, message: messageOf(error) });
  }
});

export const timezoneSchema = z
  .string()
  .refine((name) => IANAZone.isValidZone(name), "not a time zone; write it like UTC or Pacific/Auckland");

export const namingSettings = z.strictObject({
  preset: z.enum(["auto", ...PRESET_NAMES]).default("auto"),
  regex: regex.optional(),
  timezone: timezoneSchema.optional(),
  dateOrder: z.enum(DATE_ORDERS).optional(),
  useFileTimes: z.boolean().default(false),
  aliases: z.record(z.string(), z.string().min(1)).default({}),
  clockOffsetSeconds: z.record(z.string(), z.number().min(-4e9).max(4e9)).default({}),
});
export type NamingSettings = z.infer<typeof namingSettings>;
