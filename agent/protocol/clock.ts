import { z } from "zod";
import { timeSchema } from "./time.ts";

/** What is amiss with a box's system clock. */
export const clockFaultSchema = z.looseObject({
  /** `wrong` if a witness (a time source) contradicts it, or `unknown` if the box cannot tell the time. */
  state: z.string(),
  /** What the system clock read. */
  reads: timeSchema,
  /** How far that was ahead of the time that the box goes by. Negative for behind. */
  aheadMs: z.number(),
  /** `gps`, `shore` or `ntp`. */
  witness: z.string().optional(),
});
export type ClockFault = z.infer<typeof clockFaultSchema>;

export function nameOfWitness(witness: string): string {
  return witness === "shore" ? witness : witness.toUpperCase();
}

export function describeClockFault({ reads, aheadMs, witness }: ClockFault): string {
  const minutes = Math.abs(aheadMs) / 60_000;
  const [count, unit] =
    minutes >= 2880
      ? [minutes / 1440, "days"]
      : minutes >= 120
        ? [minutes / 60, "hours"]
        : [minutes, "minutes"];
  const out = `${Math.round(count)} ${unit} ${aheadMs > 0 ? "ahead of" : "behind"}`;
  return witness
    ? `it reads ${reads}, ${out} the time that ${nameOfWitness(witness)} gives`
    : `it reads ${reads}, ${out} the latest time seen on this box, so the time is unknown`;
}
