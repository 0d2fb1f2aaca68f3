import { deckwatch } from "./deckwatch.ts";
import type { DetectorLayout } from "./layout.ts";

/** By the names that manifests use. */
export const DETECTOR_LAYOUTS = { deckwatch } satisfies Record<string, DetectorLayout>;
