/** A reviewer's judgement of an event. It is listed and exported beside the event, and never crosses the link. */
export interface Verdict {
  state: "confirmed" | "rejected";
  /** The right label, where the model's was wrong. */
  label: string | null;
  by: string;
  at: string;
}
