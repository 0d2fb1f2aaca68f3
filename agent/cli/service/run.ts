import type { Command } from "commander";
import type { Logger } from "pino";
import { clockOf } from "../../ledger/clock.ts";
import { openLedger } from "../../ledger/damage.ts";
import type { Ledger } from "../../ledger/ledger.ts";
import { isDamage, messageOf, UsageError } from "../../platform/errors.ts";
import { isWithin } from "../../platform/files.ts";
import { VERSION } from "../../platform/installation.ts";
import { upgradeReviewStore } from "../../review/store.ts";
import { Journal } from "../../service/journal.ts";
import { Service, type ServiceParts } from "../../service/service.ts";
import { ownFolders } from "../../service/sources/places.ts";
import { Systemd } from "../../service/systemd.ts";
import { type CommonOptions, withCommonOptions } from "../options.ts";
import { EXIT, oneLine } from "../output.ts";
import { openPipeline } from "../wiring/pipeline.ts";
import { endWithin, LINGER_MS, stopSignal } from "../wiring/process.ts";
import { Reloads } from "../wiring/reloads.ts";
import { loadSettings, type Settings } from "../wiring/settings.ts";
import { openUplink } from "../wiring/uplink.ts";

/** Within the ten seconds that the unit allows. */
const STOP_MS = 8000;

type Wiring = Omit<ServiceParts, "journal" | "systemd">;

export function define(command: Command): void {
  withCommonOptions(command, "deckwatch run --config /etc/deckwatch/deckwatch.yaml").action(run);
}

async function run(options: CommonOptions): Promise<void> {
  const stop = stopSignal();
  stop.addEventListener("abort", () => endWithin(STOP_MS));
  const journal = new Journal(writeLine);
  const { log } = journal;
  const systemd = new Systemd(process.env, log);
  const settings = loadSettings(options);
  const reloads = new Reloads(options, settings.state, log);
  const ledger = openLedger(settings.state, log);
  try {
    journal.clock = clockOf(ledger);
    await upgradeReviewStore(settings.state, (line) => log.warn(line));
    let wiring = await wire(settings, ledger, log, stop);
    log.info(`Deckwatch ${VERSION} is running, with its state in ${settings.state}.`);
    while (!stop.aborted) {
      await new Service({ ...wiring, journal, systemd }).run(AbortSignal.any([stop, reloads.signal]));
      if (!stop.aborted) wiring = (await reloads.take((next) => wire(next, ledger, log, stop))) ?? wiring;
    }
    log.info("Stopped.");
  } catch (error) {
    if (!isDamage(error)) throw error;
    log.error(`The ledger is damaged (${messageOf(error)}). It will be set aside at the next start.`);
    process.exitCode = EXIT.partial;
  } finally {
    ledger.close();
    endWithin(LINGER_MS);
  }
}

function writeLine(line: string, priority: number): void {
  // The journal reads a leading <3> as the line's priority.
  console.error((process.env.JOURNAL_STREAM ? `<${priority}>` : "") + oneLine(line));
}

async function wire(settings: Settings, ledger: Ledger, log: Logger, signal: AbortSignal): Promise<Wiring> {
  const own = await ownFolders(settings, signal);
  for (const folder of settings.sources.folders) {
    const outer = own.find((one) => isWithin(one, folder));
    if (outer) throw new UsageError(`sources.folders: ${folder} lies in ${outer}, where Deckwatch writes.`);
  }
  const uplink = await openUplink(settings, ledger, log);
  const opened = await openPipeline(settings, ledger, log);
  opened.pipeline.warnOfSettings();
  return { settings, own, uplink, ...opened };
}
