import type { Logger } from "pino";
import { JUDGED_SPAN_MS, unseenCrewWarnings } from "../../events/unseen-crew.ts";
import { clockOf } from "../../ledger/clock.ts";
import { setAsideFolders } from "../../ledger/damage.ts";
import { droppedTotals } from "../../ledger/events/dropped-files.ts";
import { countEventsByKind, latestCatchMs } from "../../ledger/events/events.ts";
import type { Ledger } from "../../ledger/ledger.ts";
import { backlog } from "../../ledger/outbox/outbox.ts";
import { latestMovement } from "../../ledger/recordings/segments.ts";
import { type SourceTotals, sourceTotals } from "../../ledger/recordings/sources.ts";
import { pausedActivities } from "../../ledger/service.ts";
import type { Progress } from "../../pipeline/progress.ts";
import { reviewedCatches } from "../../pipeline/reports/reviewed.ts";
import { VERSION } from "../../platform/installation.ts";
import { countByFate } from "../../protocol/record.ts";
import type { Status } from "../../protocol/status.ts";
import { DAY_MS, isoTime } from "../../protocol/time.ts";
import { newsIn, reportOf, unlessEmpty } from "../../updates/report.ts";
import type { UplinkSettings } from "../../uplink/settings.ts";
import { Uplink } from "../../uplink/uplink.ts";
import { diskUse } from "../disk.ts";
import type { Examiner } from "../examiner.ts";
import type { Watch } from "../sources/watch.ts";
import { faultIn } from "../timekeeper.ts";
import { describeSource, describeSources } from "./source-status.ts";

/** States of the service or a source between which a change is not notable. */
const ROUTINE_STATES = ["idle", "working", "waiting", "finished"];

/** What the ledger alone can tell. */
export function storedStatus(ledger: Ledger, uplink: Uplink, totals = sourceTotals(ledger)): Status {
  const { profile, windowOpen, budget } = uplink.terms;
  const [setAside] = setAsideFolders(ledger.stateFolder);
  const dropped = droppedTotals(ledger);
  const lastMs = latestCatchMs(ledger);
  const catches =
    lastMs === undefined ? [] : reviewedCatches(ledger, { startMs: lastMs - DAY_MS, endMs: lastMs + DAY_MS });
  const latest = catches.at(-1);
  const { verdict } = clockOf(ledger);
  return {
    online: false,
    version: VERSION,
    time: isoTime(verdict.timeMs),
    state: "stopped",
    paused: pausedActivities(ledger),
    sources: totals.map((source) => describeSource(source, "unwatched")),
    progress: null,
    behind: behindOn(totals),
    events: countEventsByKind(ledger),
    catches: latest && { until: latest.time, ...countByFate(catches) },
    backlog: backlog(ledger),
    link: {
      profile,
      windowOpen,
      ...budget,
      problem: uplink.problem,
    },
    disk: { ...diskUse(ledger), dropped: dropped.length > 0 ? dropped : undefined, setAside },
    warnings: unseenCrewWarnings(latestMovement(ledger, JUDGED_SPAN_MS)),
    updates: unlessEmpty(reportOf(ledger)),
    clock: faultIn(verdict),
    provider: null,
    lastProblem: null,
  };
}

/** A pending recording has not been probed, so its length is estimated from the examined ones' bit rate. */
function behindOn(totals: readonly SourceTotals[]): Status["behind"] {
  const waiting = totals.filter(({ pending }) => pending > 0);
  if (waiting.length === 0) return undefined;
  const sum = (some: readonly SourceTotals[], read: (source: SourceTotals) => number): number =>
    some.reduce((total, source) => total + read(source), 0);
  const msPerByte = (some: readonly SourceTotals[]): number =>
    sum(some, ({ examinedMs }) => examinedMs) / sum(some, ({ examinedBytes }) => examinedBytes);
  const videoMs = sum(waiting, (one) => one.pendingBytes * msPerByte(one.examinedBytes > 0 ? [one] : totals));
  const sinceMs = Math.min(...waiting.map(({ pendingSinceMs }) => pendingSinceMs ?? Infinity));
  return {
    recordings: sum(waiting, ({ pending }) => pending),
    videoMs: Number.isFinite(videoMs) ? Math.round(videoMs) : null,
    since: Number.isFinite(sinceMs) ? isoTime(sinceMs) : null,
  };
}

/** The status of a box whose service does not answer. */
export function statusWithoutService(ledger: Ledger, settings: UplinkSettings, log: Logger): Status {
  // Without its destinations, the uplink gives the budget and needs no access to their secrets.
  return storedStatus(ledger, new Uplink({ ledger, settings, log, destinations: [] }));
}

/** What only the running service can tell. */
export function liveStatus(
  totals: readonly SourceTotals[],
  watch: Watch,
  examiner: Examiner,
): Pick<Status, "online" | "state" | "reason" | "sources" | "progress"> {
  const progress = examiner.visit?.progress;
  const isWorking = progress !== undefined && progress.bytesDone > 0;
  return {
    online: true,
    state: examiner.hold ? "held" : examiner.paused ? "paused" : isWorking ? "working" : "idle",
    reason: examiner.hold,
    sources: describeSources(totals, watch, examiner, isWorking ? examiner.visit?.attachment.id : undefined),
    progress: isWorking ? describeProgress(progress) : null,
  };
}

function describeProgress({ bytes, bytesDone, files, filesDone, remainingMs }: Progress): Status["progress"] {
  return { percent: Math.floor((100 * bytesDone) / bytes), files, filesDone, remainingMs };
}

/**
 * The parts of a status whose change is worth a message. Slowly rising counts are left out, and wait for the
 * next status. The `routine` part changes with every recording that a recorder finishes.
 */
export function newsOf(status: Status): { notable: string; routine: string } {
  const { state, reason, paused, sources, progress, link, backlog, lastProblem, warnings, updates } = status;
  const calmed = (one: string): string => (ROUTINE_STATES.includes(one) ? "" : one);
  return {
    notable: JSON.stringify([
      [calmed(state), reason, paused, link.profile, link.windowOpen, lastProblem?.text],
      [status.clock?.state, status.providerProblem],
      warnings?.map(({ camera }) => camera),
      updates && newsIn(updates),
      sources.map((source) => [source.root, calmed(source.state)]),
    ]),
    routine: JSON.stringify([
      state,
      sources.map((source) => [source.state, source.pending > 0]),
      progress ? Math.floor(progress.percent / 10) : backlog.map(({ kind }) => kind),
    ]),
  };
}
