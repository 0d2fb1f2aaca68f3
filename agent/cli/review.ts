import { spawn } from "node:child_process";
import { existsSync } from "node:fs";
import os from "node:os";
import path from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import type { Command } from "commander";
import { ShoreError } from "../../shore/errors.ts";
import type { Courier } from "../../shore/review/parts.ts";
import { storeResult } from "../../shore/review/requests.ts";
import { addReviewer, newSecret } from "../../shore/review/reviewers.ts";
import { storeStatus } from "../../shore/review/statuses.ts";
import { startServer } from "../../shore/server.ts";
import type { Store } from "../../shore/store.ts";
import { type Ledger, ledgerFile } from "../ledger/ledger.ts";
import { withinMs } from "../platform/abandon.ts";
import { messageOf, UsageError } from "../platform/errors.ts";
import type { Result } from "../protocol/commands.ts";
import { askService } from "../service/control.ts";
import { type CommonOptions, plainLog, stopSignal, withCommonOptions } from "./context.ts";
import { statusWithoutService } from "./local-status.ts";
import { readLedger } from "./reading.ts";
import { Mirror, spoolFiles } from "./review-mirror.ts";
import { openReviewTools } from "./review-tools.ts";
import type { Settings } from "./settings.ts";
import { parseReviewer } from "./shore-review.ts";
import { parsePort } from "./shore-serve.ts";
import { withReviewStore } from "./verdicts.ts";

const UNNAMED_VESSEL = "this-box";
const REFRESH_MS = 3000;
const STATUS_PATIENCE_MS = 2000;
const NO_SERVICE = 'the service is not running on this box. Start it with "deckwatch run"';

interface ReviewOptions extends CommonOptions {
  port: number;
  as?: string;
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
    .action((options: ReviewOptions) =>
      readLedger(options, (ledger, settings) => {
        if (!existsSync(ledgerFile(settings.state)))
          throw new UsageError(`${settings.state} holds no scan. Run "deckwatch scan DIR", or give --state.`);
        return withReviewStore(settings.state, { create: true }, (store) =>
          serve(
            { ledger, settings, store, vessel: settings.vessel ?? UNNAMED_VESSEL, signal: stopSignal() },
            options,
          ),
        );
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
  const answer = await withinMs(STATUS_PATIENCE_MS, signal, ask).catch(() => undefined);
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

async function serve(box: Box, options: ReviewOptions): Promise<void> {
  const { ledger, settings, store, vessel, signal } = box;
  const log = plainLog();
  // The link is the key: other users of this machine can reach the port too.
  const account = { name: options.as ?? parseReviewer(os.userInfo().username), password: newSecret() };
  const mirror = await Mirror.start(ledger, store.database, vessel);
  await Promise.all([addReviewer(store.database, account), noteStatus(box)]);

  const tools = await openReviewTools(
    settings.ffmpeg,
    path.join(os.tmpdir(), `deckwatch-review-${newSecret()}`),
  );
  const review = { tools, files: spoolFiles(ledger), courier: localCourier(box, mirror) };
  const server = await startServer(store, { host: "127.0.0.1", port: options.port, review }, log).catch(
    (error: unknown) => {
      if (!(error instanceof ShoreError)) throw error;
      throw new UsageError(`Port ${options.port} is taken or not allowed. Choose another --port.`);
    },
  );
  const url = `${server.url}/#${new URLSearchParams({ ...account, vessel })}`;
  console.log(options.json ? JSON.stringify({ url }) : `Open ${url}\nPress Ctrl+C to stop.`);
  openBrowser(url);

  while (await sleep(REFRESH_MS, true, { signal }).catch(() => false)) {
    await Promise.all([mirror.catchUp(), noteStatus(box)]).catch((error: unknown) =>
      log.warn(`The page may be behind the ledger: ${messageOf(error)}.`),
    );
  }
  await Promise.all([server.close(), tools.close()]);
}
