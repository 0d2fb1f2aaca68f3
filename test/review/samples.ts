import { type Status, statusSchema } from "../../agent/protocol/status.ts";
import { isoTime } from "../../agent/protocol/time.ts";
import { sampleEvent } from "../support/outbox.ts";

/** The day of `sampleEvent`, as a query string. */
export const DAY = "since=2025-03-26&until=2025-03-27";

export function gapAt(index: number) {
  return sampleEvent(index, { kind: "gap", label: "missing", score: null, note: "nothing was recorded" });
}

export function sampleStatus(fields: Partial<Status> = {}) {
  return statusSchema.parse({
    ...{ online: true, version: "0.1.0", time: isoTime(Date.now()), state: "idle", paused: [], sources: [] },
    ...{ progress: null, events: {}, backlog: [], provider: null, lastProblem: null },
    link: {
      profile: "any",
      windowOpen: true,
      dayBytes: 0,
      dailyBytes: null,
      monthBytes: 0,
      monthlyBytes: null,
    },
    disk: { freeBytes: 1e9, spoolBytes: 0 },
    ...fields,
  });
}
