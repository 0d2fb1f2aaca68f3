import { spawn } from "node:child_process";
import os from "node:os";
import { setTimeout as sleep } from "node:timers/promises";
import type { Command } from "commander";
import { ShoreError } from "../../shore/errors.ts";
import type { BoxParts, Courier } from "../../shore/review/parts.ts";
import { storeStatus } from "../../shore/review/queries/statuses.ts";
import { storeResult } from "../../shore/review/requests.ts";
import { addReviewer, listReviewers, newSecret, removeReviewer } from "../../shore/review/reviewers.ts";
import { startServer } from "../../shore/server.ts";
import type { Store } from "../../shore/store/store.ts";
import { lineOf } from "../events/settings.ts";
import { hasLedger, type Ledger } from "../ledger/ledger.ts";
import { activeUpdate } from "../ledger/updates.ts";
import { withinMs } from "../platform/abandon.ts";
import { messageOf, UsageError } from "../platform/errors.ts";
import type { Result } from "../protocol/commands.ts";
import { Mirror, spoolFiles } from "../review/mirror.ts";
import { withReviewStore } from "../review/store.ts";
import { openReviewTools } from "../review/tools.ts";
import { askService } from "../service/commands/control.ts";
import { withCameras } from "../updates/settings.ts";
import { entryOf } from "../vision/model/labels.ts";
import { readZoneFiles } from "../voyage/zones.ts";
import { statusWithoutService } from "./local-status.ts";
import { type CommonOptions, plainLog, stopSignal, withCommonOptions } from "./options.ts";
import { parseReviewer } from "./shore/accounts.ts";
import { loadProgramme } from "./shore/programme.ts";
import { parsePort } from "./shore/serve.ts";
import { folderMeant, readLedger } from "./wiring/ledger.ts";
import { loadSettings, type Settings } from "./wiring/settings.ts";

/** Fewer are copied before anyone would wonder. */
const PROGRESS_EVENTS = 5000;
const REFRESH_MS = 3000;
const STATUS_PATIENCE_MS = 2000;
const NO_SERVICE = 'the service is not running on this box. Start it with "deckwatch run"';

interface ReviewOptions extends CommonOptions {
  port: number;
  as?: string;
  programme?: string;
}

interface Box {
  ledger: Ledger;
  settings: Settings;
  store: Store;
  vessel: string;
  signal: AbortSignal;
}

export function define(command: Command): void {
  withCommonOptions(command, "deckwatch scan /media/trip && deckwatch review")
    .option("--port <n>", "loopback port to listen on; 0 takes a free one", parsePort, 0)
    .option("--as <name>", "who gives the verdicts (default: your user name)", parseReviewer)
    .option("--programme <file>", "the species, zones and weights of risk to go by from now on")
    .action((options: ReviewOptions) =>
      readLedger(requireScan(options), (ledger, settings) => {
        const signal = stopSignal();
        return withReviewStore(settings.state, async (store) => {
          if (options.programme) await loadProgramme(store.database, options.programme);
          const mirror = await Mirror.start(ledger, store.database, settings.vessel, (events) => {
            signal.throwIfAborted();
            if (events % PROGRESS_EVENTS === 0)
              console.error(`Copying new events for the page: ${events} so far.`);
          });
          await serve({ ledger, settings, store, vessel: mirror.vessel, signal }, mirror, options);
        });
      }),
    );
}

function localCourier({ settings, store, signal }: Box, mirror: Mirror): Courier {
  return async (vessel, command) => {
    const { id } = command;
    // The event that a result names has to be there by the time the page links to it.
    const keep = (json: Result) => mirror.catchUp().then(() => storeResult(store, { vessel, json }));
    await keep({ id, state: "running" });
    // A resync may take hours, so the page learns of the end by asking.
    askService(settings.state, command, signal)
      .then((result) => keep(result ?? { id, state: "failed", error: NO_SERVICE }))
      .catch((error: unknown) => keep({ id, state: "failed", error: messageOf(error) }))
      .catch(() => {});
  };
}

async function noteStatus({ ledger, settings, store, vessel, signal }: Box): Promise<void> {
  const ask = (limited: AbortSignal) =>
    askService(settings.state, { id: "review", command: "status" }, limited);
  const answer = await withinMs(STATUS_PATIENCE_MS, signal, ask).catch(() => null);
  // A service that cannot be asked is not known to be stopped.
  if (answer === null) return;
  const json = answer?.status ?? statusWithoutService(ledger, settings);
  await storeStatus(store, { vessel, json, retained: false });
}

/** Only for a person at a desktop. Anyone else follows the printed link. */
function openBrowser(url: string): void {
  if (!process.stdout.isTTY || !(process.env.DISPLAY || process.env.WAYLAND_DISPLAY)) return;
  spawn("xdg-open", [url], { stdio: "ignore", detached: true })
    .on("error", () => {})
    .unref();
}

async function serve(box: Box, mirror: Mirror, options: ReviewOptions): Promise<void> {
  const { ledger, settings, store, vessel, signal } = box;
  const log = plainLog();
  // The link is the key: other users of this machine can reach the port too.
  const account = { name: options.as ?? parseReviewer(os.userInfo().username), password: newSecret() };
  // Links that earlier runs printed stop working.
  for (const { name } of await listReviewers(store.database)) await removeReviewer(store.database, name);
  await Promise.all([addReviewer(store.database, account), noteStatus(box)]);

  const tools = await openReviewTools(settings.ffmpeg);
  const own: BoxParts = {
    zones: readZoneFiles(settings.voyage),
    cut: (camera, span) => tools.viewing.cut(ledger, camera, span),
    setupOf(camera) {
      const { counting, detector } = withCameras(settings, activeUpdate(ledger));
      return {
        line: lineOf(counting, camera) ?? null,
        masks: (entryOf(detector.cameras, camera)?.ignore ?? []).map((area) => area.map(([x, y]) => [x, y])),
      };
    },
  };
  const review = { tools, files: spoolFiles(ledger), courier: localCourier(box, mirror), box: own };
  const server = await startServer(store, { host: "127.0.0.1", port: options.port, review }, log).catch(
    (error: unknown) => {
      if (!(error instanceof ShoreError)) throw error;
      throw new UsageError(`Port ${options.port} is taken or not allowed. Choose another --port.`);
    },
  );
  const url = `${server.url}/#${new URLSearchParams({ ...account, vessel })}`;
  console.log(options.json ? JSON.stringify({ url }) : `Open ${url}\nPress Ctrl+C to stop.`);
  openBrowser(url);

  const warn = (error: unknown): void => log.warn(`The page may be behind the ledger: ${messageOf(error)}.`);
  await mirror.report(undefined, signal).catch(warn);
  while (await sleep(REFRESH_MS, true, { signal }).catch(() => false))
    await Promise.all([mirror.catchUp(), noteStatus(box)]).catch(warn);
  await Promise.all([server.close(), tools.close()]);
}

function requireScan(options: ReviewOptions): ReviewOptions {
  const { state } = loadSettings(options);
  if (hasLedger(state)) return options;
  const advice = folderMeant("--state", state) || ' Run "deckwatch scan DIR", or give --state.';
  throw new UsageError(`${state} holds no scan.${advice}`);
}
