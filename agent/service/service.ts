import { setMaxListeners } from "node:events";
import { clockOf } from "../ledger/clock.ts";
import { queueReviewEntries } from "../ledger/events/review-log.ts";
import { outboxStamp } from "../ledger/outbox/outbox.ts";
import { sourceTotals } from "../ledger/recordings/sources.ts";
import { pausedActivities, setPaused } from "../ledger/service.ts";
import { requestReanalysis } from "../pipeline/analysis.ts";
import type { Pipeline } from "../pipeline/pipeline.ts";
import { queueDueReports } from "../pipeline/reports/daily-report.ts";
import { ACTIVITIES, type Activity, type Command } from "../protocol/commands.ts";
import type { Status } from "../protocol/status.ts";
import type { UpdateReport } from "../protocol/update.ts";
import { Fetcher, NO_WAY_FOR_UPDATES } from "../updates/fetcher.ts";
import { type IntakeParts, refuse, takeHandedFile } from "../updates/intake.ts";
import { reportOf, unlessEmpty } from "../updates/report.ts";
import { rollBack, type Versions } from "../updates/versions.ts";
import { type BrokerSession, trialMessages } from "../uplink/broker.ts";
import type { Uplink } from "../uplink/uplink.ts";
import { serveControl } from "./commands/control.ts";
import { draftFootage, sendClip, sendCompanions } from "./commands/fetch.ts";
import { Inbox } from "./commands/inbox.ts";
import { Resyncs } from "./commands/resyncs.ts";
import { Disk } from "./disk.ts";
import { Examiner } from "./examiner.ts";
import type { Journal } from "./journal.ts";
import { keepUp, Loop, runTogether } from "./loop.ts";
import { type Job, keepSchedule } from "./schedule.ts";
import type { ServiceSettings } from "./settings.ts";
import { Watch } from "./sources/watch.ts";
import { Reporter } from "./status/reporter.ts";
import { liveStatus, storedStatus } from "./status/status.ts";
import type { Systemd } from "./systemd.ts";
import { Timekeeper } from "./timekeeper.ts";

export interface ServiceParts {
  settings: ServiceSettings;
  pipeline: Pipeline;
  versions: Versions;
  uplink: Uplink;
  /** Deckwatch's own folders, which are never searched for video. */
  own: readonly string[];
  journal: Journal;
  systemd: Systemd;
}

/**
 * The service under one set of settings. A reload builds a new one, so all lasting state is in the ledger.
 */
export class Service {
  private readonly watch: Watch;
  private readonly disk: Disk;
  private readonly examiner: Examiner;
  private readonly resyncs: Resyncs;
  private readonly reporter: Reporter;
  private readonly inbox: Inbox;
  private readonly fetcher: Fetcher | undefined;
  private outboxStamp = "";

  constructor(private readonly parts: ServiceParts) {
    const { settings, pipeline, versions, uplink, own } = parts;
    const { ledger, log } = pipeline;
    const watch = new Watch({ ledger, settings, own, log, onChange: () => this.wake() });
    const disk = new Disk(ledger, settings.disk, {
      prospects: () => ({ leftOut: uplink.leftOut, sourceIds: watch.attachments.map(({ id }) => id) }),
      priority: uplink.priority,
      onFirstDrop: () =>
        log.warn("There is no more room, so the least valuable undelivered files are dropped."),
    });
    this.watch = watch;
    this.disk = disk;
    const pollMs = settings.sources.pollSeconds * 1000;
    this.examiner = new Examiner({
      pipeline,
      versions,
      watch,
      disk,
      pollMs,
      onChange: () => this.noteWork(),
    });
    this.resyncs = new Resyncs({ pipeline, uplink, watch, disk });
    const { everyMinutes } = settings.status;
    const intervalMs = everyMinutes && everyMinutes * 60_000;
    this.reporter = new Reporter({ ledger, log, uplink, intervalMs, pollMs, status: () => this.status() });
    this.inbox = new Inbox({
      ledger,
      log,
      maxAgeHours: settings.commands.maxAgeHours,
      perform: this.perform,
      onResult: () => this.reporter.wake(),
    });
    this.fetcher = Fetcher.over({ ledger, settings, log, uplink, report: () => this.updateReport() });
    uplink.setPaused(pausedActivities(ledger).includes("uplink"));
  }

  /** Runs until the signal aborts, and resolves once nothing is using the ledger. */
  run(stop: AbortSignal): Promise<void> {
    const { settings, pipeline, journal, systemd } = this.parts;
    const onListening = () => void systemd.notify("READY=1");
    const clock = clockOf(pipeline.ledger);
    const timekeeper = new Timekeeper({ clock, gpsd: settings.voyage.gpsd, log: pipeline.log });
    const tryBroker = (signal: AbortSignal) =>
      this.parts.uplink.tryBroker(trialMessages(pipeline.ledger, this.status()), signal);
    return runTogether(stop, (signal) => {
      setMaxListeners(0, signal);
      // Activities that depend on the time of day wait until the clock has been checked against NTP and GPS.
      const consulted = timekeeper.consult(signal);
      journal.onProblem = () => this.reporter.noteChange();
      return [
        serveControl(settings.state, this.perform, { signal, onListening, tryBroker }),
        this.watch.run(signal),
        this.examiner.run(signal),
        consulted.then(() => timekeeper.run(signal)),
        consulted.then(() => this.send(signal)),
        consulted.then(() => keepUp("Updates", pipeline.log, signal, async () => this.fetcher?.run(signal))),
        this.followVoyage(signal),
        this.passOnReview(signal),
        this.reporter.run(signal),
        consulted.then(() => this.inbox.run(signal)),
        ...this.jobs().map((job) =>
          consulted.then(() => keepSchedule(pipeline.ledger, job, pipeline.log, signal)),
        ),
        systemd.feedWatchdog(() => this.examiner.quietMs, signal),
      ];
    });
  }

  status(): Status {
    const { pipeline, uplink, journal } = this.parts;
    const totals = sourceTotals(pipeline.ledger);
    return {
      ...storedStatus(pipeline.ledger, uplink, totals),
      ...liveStatus(totals, this.watch, this.examiner),
      updates: unlessEmpty(this.updateReport()),
      provider: pipeline.detector.provider,
      providerProblem: pipeline.detector.providerProblem,
      lastProblem: journal.lastProblem,
    };
  }

  private updateReport(): UpdateReport {
    return reportOf(this.parts.pipeline.ledger, this.parts.versions.loaded);
  }

  private jobs(): Job[] {
    const { settings, pipeline } = this.parts;
    const report = async (signal: AbortSignal): Promise<void> => {
      await queueDueReports(pipeline.ledger, clockOf(pipeline.ledger).knownMs, signal);
      this.noteWork();
    };
    return [
      { name: "rescan", cron: settings.schedule.rescan, run: () => this.watch.rescan() },
      { name: "report", cron: settings.voyage.reportSchedule, run: report },
      this.resyncs.scheduled(settings.schedule.resync),
    ];
  }

  private followVoyage(signal: AbortSignal): Promise<void> {
    const { voyage, log } = this.parts.pipeline;
    return keepUp("The voyage", log, signal, () =>
      voyage.catchUp(signal).then(() => voyage.followGpsd(signal)),
    );
  }

  private passOnReview(signal: AbortSignal): Promise<void> {
    const { pipeline, settings } = this.parts;
    return new Loop("Review", pipeline.log).run(signal, async () => {
      if (queueReviewEntries(pipeline.ledger)) this.noteWork();
      return settings.sources.pollSeconds * 1000;
    });
  }

  private send(signal: AbortSignal): Promise<void> {
    const { uplink, pipeline } = this.parts;
    const session: BrokerSession = {
      offlineStatus: () => ({ ...this.status(), online: false, ...(signal.aborted && { state: "stopped" }) }),
      onConnect: () => this.reporter.announce(),
      onCommand: (payload, retained) => this.inbox.receive(payload, retained),
    };
    return keepUp("Sending", pipeline.log, signal, () => uplink.run(signal, session));
  }

  private readonly perform = async (command: Command, signal: AbortSignal): Promise<object> => {
    const { settings, pipeline, uplink } = this.parts;
    const { ledger, analysis, log } = pipeline;
    const send = (eventId: string) => sendClip(ledger, eventId, () => this.hurry(), signal);
    switch (command.command) {
      case "status":
        return { status: this.status(), broker: uplink.connectedBroker };
      case "reanalyse":
        await this.watch.untilPolledAll(signal);
        for (const { id } of this.watch.attachments) requestReanalysis(ledger, id, analysis.id);
        this.watch.rescan();
        return { analysis: analysis.id };
      case "rescan":
        this.watch.rescan();
        return {};
      case "resync": {
        const { all, dryRun, since } = command;
        if (uplink.destinations.length === 0) throw new Error("the service has no destination (uplink)");
        const sinceMs = since === undefined ? undefined : Date.parse(since);
        const comparisons = await this.resyncs.run({ all, dryRun, sinceMs }, signal);
        const failed = comparisons.find(({ problem }) => problem);
        return {
          comparisons,
          ...(failed && { state: "failed", error: `${failed.address}: ${failed.problem}` }),
        };
      }
      case "pause":
      case "resume":
        return this.setPaused(command.only ? [command.only] : ACTIVITIES, command.command === "pause");
      case "profile":
        uplink.chooseProfile(command.name);
        return { profile: uplink.terms.profile };
      case "fetch":
        await this.watch.untilPolledAll(signal);
        return send(draftFootage(ledger, command, settings.commands, this.watch.states));
      case "clip":
        return send(command.event);
      case "companions":
        return this.sendCompanions(command.event, signal);
      case "update":
        this.takeUpdate({ ledger, settings, log });
        this.wake();
        return { updates: this.updateReport() };
      case "rollback":
        rollBack(ledger, command.id);
        this.wake();
        return { updates: this.updateReport() };
    }
  };

  private async sendCompanions(eventId: string, signal: AbortSignal): Promise<object> {
    const send = (stop: AbortSignal) =>
      sendCompanions(this.parts.pipeline, eventId, this.examiner.copying(stop));
    const result = await this.watch.whileAttached(signal, send).finally(() => this.hurry());
    // If a source has left or hung, what it holds is skipped the next time.
    return result ?? this.sendCompanions(eventId, signal);
  }

  private setPaused(activities: readonly Activity[], paused: boolean): object {
    const { pipeline, uplink } = this.parts;
    for (const activity of activities) setPaused(pipeline.ledger, activity, paused);
    if (activities.includes("uplink")) uplink.setPaused(paused);
    if (activities.includes("analysis")) this.examiner.interrupt();
    return { paused: pausedActivities(pipeline.ledger) };
  }

  private takeUpdate(intake: IntakeParts): void {
    if (takeHandedFile(intake)) return;
    if (!this.fetcher) throw new Error(refuse(intake, { version: null, cause: NO_WAY_FOR_UPDATES }).cause);
    this.fetcher.ask();
  }

  private hurry(): void {
    this.examiner.wake();
    this.parts.uplink.retry();
  }

  private wake(): void {
    this.examiner.wake();
    this.reporter.noteChange();
  }

  private noteWork(): void {
    const { pipeline, uplink } = this.parts;
    const stamp = outboxStamp(pipeline.ledger);
    if (stamp !== this.outboxStamp) uplink.wake();
    this.outboxStamp = stamp;
    this.reporter.noteChange();
  }
}
