import type { Event, Fate } from "./event.ts";

/** What a reviewer's judgement comes to for one event. It is listed and exported beside the event. */
export interface Verdict {
  state: "confirmed" | "rejected";
  /** The right label or species, where that is not the model's. */
  label: string | null;
  /** The code of that species. */
  faoCode?: string;
  /** The right fate of a catch, where that is not the model's. */
  fate?: Fate;
  by: string;
  at: string;
}

/** The filters on offer: events with a given verdict, with any, or with none. */
export const VERDICT_CHOICES = ["confirmed", "rejected", "any", "none"] as const;
export type VerdictChoice = (typeof VERDICT_CHOICES)[number];

/** The event as its reviewer left it. A reviewer's label replaces the model's label and species. */
export function withVerdictApplied<T extends Event & { verdict?: Verdict | null }>(event: T): T {
  const { label, faoCode, fate } = event.verdict ?? {};
  return { ...event, ...(label && { label, species: undefined, faoCode }), ...(fate && { fate }) };
}
