// What a mistyped name was probably meant to be.
import leven from "leven";

const MOST_LISTED = 12;

/** A key for comparing names that ignores case, accents, punctuation and leading zeros. */
export function looseKey(name: string): string {
  const letters = name.normalize("NFKD").toLowerCase();
  return letters.replace(/[^\p{L}\p{N}]|(?<!\d)0+(?=\d)/gu, "");
}

/** The known name within a typo of `written`. Digits must match: `cam3` is not a mistyped `cam1`. */
export function nearestName(written: string, known: readonly string[]): string | undefined {
  const key = looseKey(written);
  const digitsOf = (name: string): string => name.replace(/\D/g, "");
  return known
    .filter((name) => name !== written)
    .map((name) => ({ name, other: looseKey(name), distance: leven(key, looseKey(name)) }))
    .filter(({ other }) => digitsOf(other) === digitsOf(key) || !(digitsOf(other) && digitsOf(key)))
    .filter(({ other, distance }) => distance <= Math.ceil(Math.min(key.length, other.length, 9) / 3))
    .sort((a, b) => a.distance - b.distance)[0]?.name;
}

/** ` Did you mean "fish"?` to follow a sentence, or "". A sole name containing `written` counts too. */
export function didYouMean(written: string, known: readonly string[]): string {
  const key = looseKey(written);
  const [whole, another] = known.filter(
    (name) => name !== written && key.length > 2 && looseKey(name).includes(key),
  );
  const meant = nearestName(written, known) ?? (another === undefined ? whole : undefined);
  return meant === undefined ? "" : ` Did you mean "${meant}"?`;
}

/** "a, b, c", cut short where there are many. */
export function listNames(names: readonly string[]): string {
  const sorted = [...new Set(names)].sort();
  const more = sorted.length - MOST_LISTED;
  return sorted.slice(0, MOST_LISTED).join(", ") + (more > 0 ? ` and ${more} more` : "") || "none";
}
