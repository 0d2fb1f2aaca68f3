import { type Logger, pino } from "pino";
import { oneLine } from "../output.ts";

/** A log for a person: each message is one plain line on standard error. */
export function plainLog(writeLine: (line: string) => void = console.error): Logger {
  return pino({}, { write: (record) => writeLine(oneLine(JSON.parse(record).msg)) });
}

/** Aborts on SIGINT or SIGTERM. The same signal again ends the process at once. */
export function stopSignal(): AbortSignal {
  const controller = new AbortController();
  for (const name of ["SIGINT", "SIGTERM"]) process.once(name, () => controller.abort());
  return controller.signal;
}

/** How long child processes and sockets get to close once a command is done. */
export const LINGER_MS = 3000;

/**
 * Kills this process if it is still running after `limitMs`. Even `process.exit` waits for a thread that is
 * stuck on a hung share, but a signal does not.
 */
export function endWithin(limitMs: number): void {
  const die = () => process.removeAllListeners("SIGTERM").kill(process.pid, "SIGTERM");
  setTimeout(die, limitMs).unref();
}
