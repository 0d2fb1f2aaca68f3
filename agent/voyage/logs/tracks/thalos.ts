import type { Fix } from "../../observations.ts";
import { LogError, type Skips } from "../faults.ts";
import { parsePosition } from "../numbers.ts";
import { TimeReader } from "../times.ts";

const TIME_IN_NAME = /(\d{8}_\d{6})\.txt$/i;
const CONTENT = /^([+-]?\d+\.\d+)[^\d,;]{0,3}[,;]\s*([+-]?\d+\.\d+)\D{0,3}$/;

/** A Thalos recorder writes a file for each fix, with the UTC time in its name. */
export function isThalos(name: string, head: string): boolean {
  return TIME_IN_NAME.test(name) && (CONTENT.test(head.trim()) || /(^|\/)export_gps\//i.test(name));
}

export function readThalos(name: string, text: string, skips: Skips): Fix[] {
  if (text.trim() === "") {
    skips.add("no fix");
    return [];
  }
  const [, lat, lon] = CONTENT.exec(text.trim()) ?? [];
  if (!lat || !lon) throw new LogError("it does not hold a position like +47.7411535°,-3.4073535°");
  const timeMs = new TimeReader({}).read(TIME_IN_NAME.exec(name)?.[1] ?? "");
  const fix = skips.unlessZero({ timeMs, ...parsePosition(lat, lon), speedKnots: null });
  return fix ? [fix] : [];
}
