import net from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import type { Logger } from "pino";
import { causeOf } from "../platform/errors.ts";
import { MAX_LINE_BYTES } from "./logs/text-file.ts";
import { fixOfGpsd } from "./logs/tracks/json.ts";
import type { Fix } from "./observations.ts";

export interface GpsdAddress {
  host: string;
  port: number;
}

const WATCH = '?WATCH={"enable":true,"json":true};\n';
const IDLE_TIMEOUT_MS = 60_000;
const FIRST_RETRY_MS = 250;
const LONGEST_RETRY_MS = 30_000;

/** Yields gpsd's fixes until the signal aborts. Reconnects with backoff, and logs each outage once. */
export async function* gpsdFixes(
  address: GpsdAddress,
  log: Logger,
  signal: AbortSignal,
): AsyncGenerator<Fix> {
  for (let failures = 0; !signal.aborted; failures++) {
    let cause = "it closed the connection";
    try {
      for await (const fix of watch(address, signal)) {
        failures = 0;
        yield fix;
      }
    } catch (error) {
      cause = causeOf(error);
    }
    if (failures === 0 && !signal.aborted)
      log.warn(`gpsd at ${address.host}:${address.port}: ${cause}. Trying again until it gives fixes.`);
    await sleep(Math.min(LONGEST_RETRY_MS, FIRST_RETRY_MS * 2 ** failures), null, { signal }).catch(() => {});
  }
}

/** The time of gpsd's next fix. A report without a fix has only the receiver's clock, and is ignored. */
export async function gpsdTimeMs(address: GpsdAddress, signal: AbortSignal): Promise<number | undefined> {
  for await (const { timeMs } of watch(address, signal)) return timeMs;
  return undefined;
}

async function* watch(address: GpsdAddress, signal: AbortSignal): AsyncGenerator<Fix> {
  const socket = net.connect(address).setEncoding("utf8");
  const close = (): void => void socket.destroy();
  signal.addEventListener("abort", close);
  socket.setTimeout(IDLE_TIMEOUT_MS, () => socket.destroy(new Error("it has been silent for a minute")));
  socket.write(WATCH);
  try {
    let rest = "";
    for await (const text of socket) {
      const lines = (rest + text).split("\n");
      rest = lines.pop() ?? "";
      if (rest.length > MAX_LINE_BYTES) throw new Error("it does not speak gpsd's protocol");
      yield* lines.flatMap((line) => fixOfGpsd(line) ?? []);
    }
  } finally {
    signal.removeEventListener("abort", close);
    close();
  }
}
