/**
 * Tells finished files from growing ones. A recording gets a new id whenever its size or time changes, so one
 * whose id two surveys have seen, far enough apart, has settled. A file's own time says nothing: the recorder's
 * clock is not ours.
 */
export class Settling {
  private firstSeenMs = new Map<number, number>();
  private unsettled = new Set<number>();

  constructor(readonly settleMs: number) {}

  /** Notes the pending recordings of a survey that began and ended at these monotonic times. */
  note(ids: readonly number[], survey: { startMs: number; endMs: number }): void {
    this.firstSeenMs = new Map(ids.map((id) => [id, this.firstSeenMs.get(id) ?? survey.endMs]));
    const isSettled = (id: number): boolean =>
      this.settleMs === 0 || survey.startMs - (this.firstSeenMs.get(id) ?? 0) >= this.settleMs;
    this.unsettled = new Set(ids.filter((id) => !isSettled(id)));
  }

  isReady(id: number): boolean {
    return !this.unsettled.has(id);
  }

  /** When another survey could find one more settled. Infinity if all are. */
  get nextSurveyMs(): number {
    let earliestMs = Infinity;
    for (const id of this.unsettled) earliestMs = Math.min(earliestMs, this.firstSeenMs.get(id) ?? 0);
    return earliestMs + this.settleMs;
  }
}
