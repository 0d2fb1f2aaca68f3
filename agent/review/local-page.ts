import { setTimeout as sleep } from "node:timers/promises";
import type { Logger } from "pino";
import { ShoreError } from "../../shore/errors.ts";
import type { BoxParts, Courier } from "../../shore/review/parts.ts";
import { storeStatus } from "../../shore/review/queries/statuses.ts";
import { storeResult } from "../../shore/review/requests.ts";
import { addReviewer, listReviewers, newSecret, removeReviewer } from "../../shore/review/reviewers.ts";
import { startServer } from "../../shore/server.ts";
import type { Store } from "../../shore/store/store.ts";
import { type CountingSettings, lineOf } from "../events/settings.ts";
import type { Ledger } from "../ledger/ledger.ts";
import { activeUpdate } from "../ledger/updates.ts";
import type { FfmpegSettings } from "../media/settings.ts";
import { withinMs } from "../platform/abandon.ts";
import { messageOf, UsageError } from "../platform/errors.ts";
import type { Result } from "../protocol/commands.ts";
import { askService } from "../service/commands/control.ts";
import { statusWithoutService } from "../service/status/status.ts";
import { withCameras } from "../updates/settings.ts";
import type { UplinkSettings } from "../uplink/settings.ts";
import { entryOf } from "../vision/model/labels.ts";
import type { DetectorSettings } from "../vision/settings.ts";
import type { VoyageSettings } from "../voyage/settings.ts";
import { readZoneFiles } from "../voyage/zones.ts";
import { type Mirror, spoolFiles } from "./mirror.ts";
import { openReviewTools } from "./tools.ts";

const REFRESH_MS = 3000;
const STATUS_TIMEOUT_MS = 2000;
const NO_SERVICE = 'the service is not running on this box. Start it with "deckwatch run"';

interface PageSettings {
  state: string;
  uplink: UplinkSettings;
  ffmpeg: FfmpegSettings;
  voyage: VoyageSettings;
  counting: CountingSettings;
  detector: DetectorSettings;
}

interface PageParts {
  ledger: Ledger;
  settings: PageSettings;
  store: Store;
  mirror: Mirror;
  log: Logger;
  signal: AbortSignal;
}

/**
 * Serves the page on loopback, and keeps it in step with the ledger until stopped. `onReady` gets its link.
 */
export async function serveLocalPage(
  parts: PageParts,
  options: { port: number; reviewer: string; onReady(url: string): void },
): Promise<void> {
  const { ledger, settings, store, mirror, log, signal } = parts;
  // The link carries a password, since other users of this machine can reach the port too.
  const account = { name: options.reviewer, password: newSecret() };
  // Links that earlier runs printed stop working.
  for (const { name } of await listReviewers(store.database)) await removeReviewer(store.database, name);
  await Promise.all([addReviewer(store.database, account), noteStatus(parts)]);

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
  const review = { tools, files: spoolFiles(ledger), courier: localCourier(parts), box: own };
  const server = await startServer(store, { host: "127.0.0.1", port: options.port, review }, log).catch(
    (error: unknown) => {
      if (!(error instanceof ShoreError)) throw error;
      throw new UsageError(`Port ${options.port} is taken or not allowed. Choose another --port.`);
    },
  );
  options.onReady(`${server.url}/#${new URLSearchParams({ ...account, vessel: mirror.vessel })}`);

  const warn = (error: unknown): void => log.warn(`The page may be behind the ledger: ${messageOf(error)}.`);
  await mirror.report(undefined, signal).catch(warn);
  while (await sleep(REFRESH_MS, true, { signal }).catch(() => false))
    await Promise.all([mirror.catchUp(), noteStatus(parts)]).catch(warn);
  await Promise.all([server.close(), tools.close()]);
}

function localCourier({ settings, store, mirror, signal }: PageParts): Courier {
  return async (vessel, command) => {
    const { id } = command;
    // The event that a result names has to be there by the time the page links to it.
    const keep = (json: Result) => mirror.catchUp().then(() => storeResult(store, { vessel, json }));
    await keep({ id, state: "running" });
    // A resync may take hours, so this returns at once and the page polls for the result.
    askService(settings.state, command, signal)
      .then((result) => keep(result ?? { id, state: "failed", error: NO_SERVICE }))
      .catch((error: unknown) => keep({ id, state: "failed", error: messageOf(error) }))
      .catch(() => {});
  };
}

async function noteStatus({ ledger, settings, store, mirror, log, signal }: PageParts): Promise<void> {
  const ask = (limited: AbortSignal) =>
    askService(settings.state, { id: "review", command: "status" }, limited);
  const answer = await withinMs(STATUS_TIMEOUT_MS, signal, ask).catch(() => null);
  // A service that cannot be asked is not known to be stopped.
  if (answer === null) return;
  const json = answer?.status ?? statusWithoutService(ledger, settings.uplink, log);
  await storeStatus(store, { vessel: mirror.vessel, json, retained: false });
}
