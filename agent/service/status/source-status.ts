import type { SourceTotals } from "../../ledger/recordings/sources.ts";
import type { SourceStatus } from "../../protocol/status.ts";
import type { ListedDrive } from "../../sources/drives/drives.ts";
import { describeUnmounted } from "../../sources/drives/volumes.ts";
import type { Examiner } from "../examiner.ts";
import type { Watch } from "../sources/watch.ts";
import type { WatchedSource } from "../sources/watched-source.ts";

/** A dock box meets hundreds of drives, and the status has to stay small. */
const MOST_ABSENT = 3;

const NOTHING = { recordings: 0, pending: 0, problems: 0 };
type Counts = Pick<SourceTotals, "root" | keyof typeof NOTHING>;

function joined(...problems: (string | undefined)[]): string | undefined {
  return problems.filter(Boolean).join("; ") || undefined;
}

export function describeSource({ root, recordings, pending, problems }: Counts, state: string): SourceStatus {
  return {
    root,
    state,
    safeToRemove: state === "finished" || (state === "empty" && recordings === 0),
    recordings,
    pending,
    problems,
  };
}

export function describeSources(
  stored: readonly SourceTotals[],
  watch: Watch,
  examiner: Pick<Examiner, "needs" | "problemOn">,
  workingId: number | undefined,
): SourceStatus[] {
  const known = new Set(stored);
  const unfinishedIds = watch.unfinishedIds();
  const stateOf = ({ lastPoll, attachment }: WatchedSource): string => {
    if (!attachment) return lastPoll?.condition ?? "waiting";
    if (attachment.id === workingId) return "working";
    const isOwed =
      attachment.changed ||
      attachment.unfinished ||
      attachment.logs.owed ||
      attachment.companionsDueMs < Infinity ||
      unfinishedIds.has(attachment.id);
    if (isOwed || examiner.needs(attachment.id)) return "waiting";
    return examiner.problemOn(attachment) ? "incomplete" : "finished";
  };

  const watched = watch.sources.map((source) => {
    const { id, place, lastPoll, attachment } = source;
    const totals = [...known].find((one) =>
      id === undefined ? one.key === `folder:${place.root}` : one.id === id,
    );
    if (totals) known.delete(totals);
    // A drive that looks empty may have all its files in an unreplayed journal, so its warning stays.
    const problem = joined(
      lastPoll && "problem" in lastPoll ? lastPoll.problem : attachment && examiner.problemOn(attachment),
      place.warning,
    );
    return { ...describeSource({ ...NOTHING, ...totals, root: place.root }, stateOf(source)), problem };
  });
  const absent = [...known]
    .sort((a, b) => Math.sign(b.pending) - Math.sign(a.pending) || b.id - a.id)
    .slice(0, MOST_ABSENT);
  return [
    ...accountForDrives(watched, watch.drives),
    ...absent.map((totals) => describeSource(totals, "absent")),
  ];
}

/**
 * People unplug a whole drive, so no volume is safe to remove until every volume on its drive is. Also adds
 * an entry for each drive that has unmounted volumes.
 */
function accountForDrives(sources: readonly SourceStatus[], drives: readonly ListedDrive[]): SourceStatus[] {
  const holds = ({ volumes }: ListedDrive, { root }: SourceStatus): boolean =>
    volumes.some((volume) => volume.root === root);
  const objectionTo = (drive: ListedDrive): { state: string; problem: string } | undefined => {
    if (!drive.isCurrent()) return { state: "waiting", problem: `${drive.device} has just changed` };
    const others = sources.filter((source) => holds(drive, source) && !source.safeToRemove);
    const busy = others.find(({ state }) => state === "waiting" || state === "working");
    if (busy) return { state: "waiting", problem: `${busy.root}, on the same drive, is not finished` };
    if (drive.unmounted.length + others.length === 0) return undefined;
    return { state: "incomplete", problem: `a part of its drive, ${drive.device}, could not be read` };
  };

  const judged = sources.map((source) => {
    const own = source.safeToRemove ? drives.filter((drive) => holds(drive, source)) : [];
    const objection = own.map(objectionTo).find(Boolean);
    if (!objection) return source;
    const problem = joined(objection.problem, source.problem);
    return { ...source, state: objection.state, safeToRemove: false, problem };
  });
  const unmounted = drives
    .filter((drive) => drive.unmounted.length > 0)
    .map((drive) => ({
      ...describeSource({ ...NOTHING, root: drive.device }, "unmounted"),
      problem: describeUnmounted(drive),
    }));
  return [...judged, ...unmounted];
}
