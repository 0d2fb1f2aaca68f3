import { countOf, formatBytes, formatDuration } from "../../platform/wording.ts";
import { describeClockFault } from "../../protocol/clock.ts";
import type { SourceStatus, Status } from "../../protocol/status.ts";
import type { UpdateReport } from "../../protocol/update.ts";
import { describeUpdates } from "../../updates/report.ts";
import { countOfKind, describeCatches, oneLine, printTable } from "../output.ts";

export function printStatus(status: Status & { vessel?: string }): void {
  const { vessel, version, sources, progress, events, backlog, link, disk, provider, lastProblem } = status;
  const rows: [string, string | null | undefined][] = [
    ["Vessel", vessel && `${vessel}, as of ${status.time}`],
    ["Service", `${describeState(status)} (version ${version})`],
    ...sources.map((source): [string, string] => ["Source", describeSource(source)]),
    ["Progress", progress && describeProgress(progress)],
    ["Behind", status.behind && describeBehind(status.behind)],
    [
      "Events",
      Object.entries(events)
        .map(([kind, count]) => countOf(count, kind))
        .join(", ") || "none",
    ],
    ["Catches", status.catches && describeLatestCatches(status.catches)],
    ["To send", describeTotals(backlog) || "nothing"],
    ["Link", describeLink(link)],
    ["Disk", `${formatBytes(disk.freeBytes)} free, ${formatBytes(disk.spoolBytes)} in the spool`],
    ["Dropped", disk.dropped && `${describeTotals(disk.dropped)}, for lack of room`],
    ["Set aside", disk.setAside && `${disk.setAside}, a damaged ledger; run deckwatch doctor`],
    ["Clock", status.clock && describeClockFault(status.clock)],
    ["Inference", [provider, status.providerProblem].filter(Boolean).join("; ")],
    ...(status.updates ? describeUpdates(status.updates) : []).map((text): [string, string] => [
      "Updates",
      text,
    ]),
    ...(status.warnings ?? []).map(({ text }): [string, string] => ["Warning", text]),
    ["Last problem", lastProblem && `${lastProblem.time} ${lastProblem.text}`],
  ];
  printTable(rows.flatMap(([name, text]) => (text ? [[name, text]] : [])));
}

export function printUpdates(report: UpdateReport): void {
  for (const line of describeUpdates(report))
    console.log(oneLine(`${line[0]?.toUpperCase()}${line.slice(1)}.`));
}

function describeState({ online, state, reason, paused, time }: Status): string {
  const doing = [
    reason ? `${state}: ${reason}` : state,
    paused.length > 0 && `${paused.join(" and ")} paused`,
  ];
  const said = doing.filter(Boolean).join("; ");
  return online || state === "stopped" ? said : `offline; at ${time} it was ${said}`;
}

function describeSource(source: SourceStatus): string {
  const { root, state, safeToRemove, recordings, pending, problems, problem } = source;
  const counts = `${countOf(recordings, "recording")}, ${pending} pending, ${problems} with a problem`;
  const verdict = state === "unwatched" ? undefined : safeToRemove ? `${state}, safe to remove` : state;
  return `${root}: ${[verdict, counts, problem].filter(Boolean).join("; ")}`;
}

function describeProgress({
  percent,
  files,
  filesDone,
  remainingMs,
}: NonNullable<Status["progress"]>): string {
  const left = remainingMs === null ? "" : `, ${formatDuration(remainingMs)} left`;
  return `${percent}%, ${filesDone} of ${countOf(files, "file")}${left}`;
}

function describeBehind({ recordings, videoMs, since }: NonNullable<Status["behind"]>): string {
  const length = videoMs !== null && `about ${formatDuration(videoMs)} of video`;
  return [countOf(recordings, "recording"), length, since && `the earliest from ${since}`]
    .filter(Boolean)
    .join(", ");
}

function describeLink(link: Status["link"]): string {
  const used = (bytes: number, limit: number | null): string =>
    limit === null ? formatBytes(bytes) : `${formatBytes(bytes)} of ${formatBytes(limit)}`;
  const today = `${used(link.dayBytes, link.dailyBytes)} today`;
  const month = `${used(link.monthBytes, link.monthlyBytes)} this month`;
  return [link.profile, `${today}, ${month}`, link.problem].filter(Boolean).join("; ");
}

function describeTotals(totals: Status["backlog"]): string {
  return totals
    .map(({ kind, items, bytes }) => `${countOfKind(items, kind)} (${formatBytes(bytes)})`)
    .join(", ");
}

function describeLatestCatches({ until, ...counts }: NonNullable<Status["catches"]>): string {
  return `${describeCatches(counts)}, in the 24 hours to ${until}`;
}
