// Screens the stored fixes for impossible or disputed positions, and words the warnings. All logs and gpsd
// are screened together, so it makes no difference how the fixes were spread over files, or in which order
// they came.
import { markDescriptionsStale } from "../../ledger/events/drafts.ts";
import type { Ledger } from "../../ledger/ledger.ts";
import { pathOfImport } from "../../ledger/voyage/logs.ts";
import {
  fixTimeBeyond,
  type StoredFix,
  setDropped,
  storedFixesIn,
} from "../../ledger/voyage/observations.ts";
import { isoTime, joinSpans, type Span, widen } from "../../protocol/time.ts";
import { pathText } from "../../sources/source.ts";
import { CONTEXT, type DropCause, isFarJump, screen } from "../../voyage/screening.ts";
import { hourOf } from "./importing.ts";

type Trouble = DropCause | "jump";

const MOST_NAMES = 4;
const WORDING: Record<Trouble, (count: number) => string> = {
  impossible: (count) =>
    `dropped ${count} impossible ${count === 1 ? "fix" : "fixes"}, too far from those around`,
  disputed: (count) =>
    `dropped ${count} disputed ${count === 1 ? "fix" : "fixes"}, where logs disagree about the vessel's position. Take back the wrong log with "deckwatch voyage forget"`,
  jump: () =>
    "the track makes an impossible jump, with too many fixes on either side to tell which are wrong",
};

/** What screening has newly found. */
export class Drops {
  private readonly found = new Map<Trouble, { count: number; firstMs: number; importIds: Set<number> }>();

  constructor(private readonly ledger: Ledger) {}

  /**
   * Screens again every fix that those in `changed` could affect. Events within `reachMs` of a fix that is
   * newly dropped or restored become drafts. Returns the hours that hold such a fix. Call it in a
   * transaction.
   */
  rescreen(changed: Span, reachMs: number): number[] {
    const { ledger } = this;
    const affected = withContext(ledger, changed);
    const fixes = storedFixesIn(ledger, withContext(ledger, affected));
    const dropped = screen(fixes);
    const turned: Span[] = [];
    let lastKept: StoredFix | undefined;
    for (const fix of fixes) {
      const cause = dropped.get(fix) ?? null;
      if (cause !== fix.dropped && isIn(affected, fix)) {
        setDropped(ledger, fix, cause);
        turned.push({ startMs: fix.timeMs, endMs: fix.timeMs });
        if (cause) this.add(cause, fix);
      }
      if (cause) continue;
      if (lastKept && isIn(changed, fix) && isFarJump(lastKept, fix)) this.add("jump", fix);
      lastKept = fix;
    }
    for (const span of joinSpans(turned, reachMs)) markDescriptionsStale(ledger, widen(span, reachMs));
    return [...new Set(turned.map(({ startMs }) => hourOf(startMs)))];
  }

  warnings(): string[] {
    return [...this.found].map(([trouble, { count, firstMs, importIds }]) => {
      const paths = new Set([...importIds].map((id) => pathText(pathOfImport(this.ledger, id))));
      const names =
        [...paths].slice(0, MOST_NAMES).join(", ") + (paths.size > MOST_NAMES ? " and others" : "");
      return `${names}: ${WORDING[trouble](count)}. The first is at ${isoTime(firstMs)}.`;
    });
  }

  private add(trouble: Trouble, { timeMs, importId }: StoredFix): void {
    const { count = 0, firstMs = timeMs, importIds = new Set<number>() } = this.found.get(trouble) ?? {};
    this.found.set(trouble, { count: count + 1, firstMs, importIds: importIds.add(importId) });
  }
}

function isIn({ startMs, endMs }: Span, { timeMs }: StoredFix): boolean {
  return timeMs >= startMs && timeMs < endMs;
}

function withContext(ledger: Ledger, span: Span): Span {
  const { startMs, endMs } = widen(span, CONTEXT.ms);
  return {
    startMs: fixTimeBeyond(ledger, startMs, -CONTEXT.fixes) ?? startMs,
    endMs: (fixTimeBeyond(ledger, endMs, CONTEXT.fixes) ?? endMs) + 1,
  };
}
