/**
 * Tells finished files from growing ones. A recording gets a new id whenever its size or modification time
 * changes, so it has settled once two surveys `settleMs` apart have seen the same id. The modification time
 * is not compared with the present, because the recorder's clock may differ from the box's.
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

  /** The earliest time at which a survey could find another recording settled. Infinity if all are. */
  get nextSurveyMs(): number {
    let earliestMs = Infinity;
    for (const id of this.unsettled) earliestMs = Math.min(earliestMs, this.firstSeenMs.get(id) ?? 0);
    return earliestMs + this.settleMs;
  }
}
