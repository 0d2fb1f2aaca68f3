import { spawn } from "node:child_process";
import os from "node:os";
import type { Command } from "commander";
import { hasLedger } from "../ledger/ledger.ts";
import { UsageError } from "../platform/errors.ts";
import { serveLocalPage } from "../review/local-page.ts";
import { Mirror } from "../review/mirror.ts";
import { loadProgramme } from "../review/programme.ts";
import { withReviewStore } from "../review/store.ts";
import { type CommonOptions, parsePort, withCommonOptions } from "./options.ts";
import { parseReviewer } from "./shore/accounts.ts";
import { folderMeant, readLedger } from "./wiring/ledger.ts";
import { plainLog, stopSignal } from "./wiring/process.ts";
import { loadSettings } from "./wiring/settings.ts";

/** Progress is printed after each batch of this many events. Fewer are copied too quickly to need it. */
const PROGRESS_EVENTS = 5000;

interface ReviewOptions extends CommonOptions {
  port: number;
  as?: string;
  programme?: string;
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
          await serveLocalPage(
            { ledger, settings, store, mirror, log: plainLog(), signal },
            {
              port: options.port,
              reviewer: options.as ?? parseReviewer(os.userInfo().username),
              onReady(url) {
                console.log(options.json ? JSON.stringify({ url }) : `Open ${url}\nPress Ctrl+C to stop.`);
                openBrowser(url);
              },
            },
          );
        });
      }),
    );
}

/** Only for a person at a desktop. Anyone else follows the printed link. */
function openBrowser(url: string): void {
  if (!process.stdout.isTTY || !(process.env.DISPLAY || process.env.WAYLAND_DISPLAY)) return;
  spawn("xdg-open", [url], { stdio: "ignore", detached: true })
    .on("error", () => {})
    .unref();
}

function requireScan(options: ReviewOptions): ReviewOptions {
  const { state } = loadSettings(options);
  if (hasLedger(state)) return options;
  const advice = folderMeant("--state", state) || ' Run "deckwatch scan DIR", or give --state.';
  throw new UsageError(`${state} holds no scan.${advice}`);
}
