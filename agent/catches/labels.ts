import { type CountingSettings, isPerson, lineOf } from "../events/settings.ts";

/** A bird passes the rail far more often on the wing than on a hook. */
const NO_CATCH = /^(boat|bird|gear|buoy|float|hook|line|net|rope|pot|trap|basket|crate|tub|gaff|bait)s?$/i;

/** What a label names, as far as its name shows. Boats and birds count as gear. */
export function kindOfLabel(label: string): "person" | "gear" | "animal" {
  return isPerson(label) ? "person" : NO_CATCH.test(label) ? "gear" : "animal";
}

/**
 * Whether a label names animals that the boat catches. `counting.labels`, if set, decides for all but people.
 */
export function isCatchLabel(
  counting: CountingSettings,
  camera: string,
  { label, hasFaoCode }: { label: string; hasFaoCode: boolean },
): boolean {
  const kind = kindOfLabel(label);
  if (kind === "person") return false;
  if (counting.labels) return counting.labels.includes(label);
  // With no line, only known species and fish count, or any chair that a general model saw moved would be a
  // catch.
  return lineOf(counting, camera) ? kind === "animal" : hasFaoCode || /fish$/i.test(label);
}
