// Rates a haul or a trip from 1 to 3, as the weighted mean of four factors, and says why.
import type { Rules } from "../record/programme.ts";
import type { SpeciesRow } from "./comparison.ts";

type Factor = keyof Rules["weights"];

export interface Reason {
  kind: Factor;
  /** A factor that has no reason is at level 1. */
  level: 2 | 3;
  /** The haul's name. Null for a reason that concerns the whole trip. */
  haul: string | null;
  text: string;
}

export interface Risk {
  rating: number;
  /** The weightiest first. */
  reasons: Reason[];
}

/** A reason before it is ranked. Among reasons of equal weight, the higher `gravity` comes first. */
export type Ground = Omit<Reason, "haul"> & { haul?: string; gravity?: number };

const FACTORS: readonly Factor[] = ["mismatch", "protectedSpecies", "closedArea", "missingVideo"];
/** The shares of missing video above which that factor is at level 2, and at level 3. */
const MISSING_BANDS = [0.05, 0.1] as const;
/** A count that is wrong by more than this share is at level 3. */
const FAR_OUT = 0.2;

export function rate(grounds: readonly Ground[], weights: Rules["weights"]): Risk {
  const levelOf = (factor: Factor): number =>
    grounds.reduce((most, { kind, level }) => (kind === factor ? Math.max(most, level) : most), 1);
  const total = (value: (factor: Factor) => number): number =>
    FACTORS.reduce((sum, factor) => sum + value(factor), 0);
  const rating = total((factor) => weights[factor] * levelOf(factor)) / total((factor) => weights[factor]);
  const weightOf = ({ kind, level }: Ground): number => weights[kind] * (level - 1);
  const reasons = grounds
    .toSorted(
      (a, b) =>
        weightOf(b) - weightOf(a) ||
        FACTORS.indexOf(a.kind) - FACTORS.indexOf(b.kind) ||
        (b.gravity ?? 0) - (a.gravity ?? 0),
    )
    .map(({ kind, level, haul = null, text }) => ({ kind, level, haul, text }));
  return { rating: Math.round(rating * 100) / 100, reasons };
}

function nameOf({ species, faoCode }: SpeciesRow): string {
  return species === null
    ? "Unidentified"
    : `${species.charAt(0).toUpperCase()}${species.slice(1)}${faoCode ? ` (${faoCode})` : ""}`;
}

function seenOf({ seen, reviewed }: SpeciesRow): string {
  const unreviewed = (seen ?? 0) - (reviewed ?? 0);
  return `${seen} seen${unreviewed > 0 ? ` (${unreviewed} not reviewed)` : ""}`;
}

export function logbookGrounds(rows: readonly SpeciesRow[], isShark: (row: SpeciesRow) => boolean): Ground[] {
  return rows.flatMap((row): Ground[] => {
    const { finding, difference, logged, loggedKg, seen, isProtected, species } = row;
    const [name, inLogbook] = [nameOf(row), logged === null ? `${loggedKg} kg logged` : `${logged} logged`];
    const level = difference / Math.max(logged ?? 0, seen ?? 0, 1) > FAR_OUT ? 3 : 2;
    // Sharks and protected animals are what a logbook is most likely to leave out on purpose.
    const concern = isProtected ? 2 : Number(isShark(row));
    const mismatch = (level: 2 | 3, gravity: number, text: string): Ground[] => [
      { kind: "mismatch", level, gravity: gravity + concern, text: `${name}: ${text}.` },
    ];
    switch (finding) {
      case "omitted":
        // The model may have taken gear for a fish, so an unidentified, unreviewed catch gets a lower level.
        if (species === null)
          return mismatch(row.reviewed ? 3 : 2, 0, `${seenOf(row)}, and not in the logbook`);
        return mismatch(3, 10, `${seenOf(row)}, and omitted from the logbook`);
      case "under-logged":
        return mismatch(
          level,
          species === null ? 0 : 5,
          `${seenOf(row)}, which is ${difference} more than the logbook accounts for`,
        );
      case "over-logged":
        return mismatch(
          level,
          0,
          `${inLogbook}, of which ${logged === null ? "none was" : `${difference} not`} seen`,
        );
      case "other-fate":
        return mismatch(
          level,
          0,
          `${row.loggedRetained} logged as kept, and ${row.fates.retained} seen to be`,
        );
      case "unchecked":
        return [
          {
            kind: "missingVideo",
            level: 2,
            text: `${name}: ${inLogbook}, which the video is not whole enough to check.`,
          },
        ];
      default:
        return [];
    }
  });
}

export function protectedGrounds(rows: readonly SpeciesRow[]): Ground[] {
  return rows
    .filter(({ isProtected }) => isProtected)
    .map((row) => {
      const kept = row.fates.retained || row.loggedRetained;
      const what = row.seen ? seenOf(row) : "logged";
      const text = `${nameOf(row)} is protected: ${what}${kept ? `, ${kept} kept` : ""}.`;
      return { kind: "protectedSpecies", level: 3, gravity: Number(!!kept), text };
    });
}

export function videoGrounds(cameras: readonly { camera: string; missingShare: number }[]): Ground[] {
  if (cameras.length === 0) return [{ kind: "missingVideo", level: 3, text: "No examined video is known." }];
  return cameras
    .filter(({ missingShare }) => missingShare > MISSING_BANDS[0])
    .map(({ camera, missingShare }) => ({
      kind: "missingVideo",
      level: missingShare > MISSING_BANDS[1] ? 3 : 2,
      gravity: missingShare,
      text: `${Math.round(missingShare * 100)}% of the video of ${camera} is missing, faulty or not examined.`,
    }));
}
