import type { Logger } from "pino";
import { clockOf } from "../../ledger/clock.ts";
import type { Ledger } from "../../ledger/ledger.ts";
import { addCommand, finishCommand, unfinishedCommands } from "../../ledger/service.ts";
import { causeOf } from "../../platform/errors.ts";
import type { ClockVerdict } from "../../platform/timekeeping.ts";
import { type Command, type Reading, type Result, readCommand, staleness } from "../../protocol/commands.ts";
import { DAY_MS, isoTime } from "../../protocol/time.ts";
import { Loop, sentenceOf } from "../loop.ts";

const TICK_MS = 60_000;

/** Carries a command out, and gives the further fields of its result. Safe to repeat. */
export type Perform = (command: Command, signal: AbortSignal) => Promise<object>;

/** A command's final result. Rejects only when the signal aborts, and the command must then be run again. */
export async function resultOf(command: Command, perform: Perform, signal: AbortSignal): Promise<Result> {
  try {
    return { id: command.id, state: "done", ...(await perform(command, signal)) };
  } catch (error) {
    signal.throwIfAborted();
    return { id: command.id, state: "failed", error: causeOf(error) };
  }
}

/**
 * Why a command may not run now, or undefined if it may. A dated command is refused if the box's clock is too
 * uncertain to tell its age.
 */
export function untimeliness(command: Command, clock: ClockVerdict, maxAgeHours: number): string | undefined {
  const { issued, expires } = command;
  // A sender who mistakes the zone is out by less than a day.
  const isFromTheFuture = issued !== undefined && Date.parse(issued) > clock.timeMs + DAY_MS;
  const isInDoubt = clock.state === "unknown" || (clock.state === "unconfirmed" && isFromTheFuture);
  if (!isInDoubt) return staleness(command, clock.timeMs, maxAgeHours);
  // `status` always runs: it changes nothing, and is how the sender learns that the clock is wrong.
  if (!(issued || expires) || command.command === "status") return undefined;
  return (
    `the box does not know the time (its clock reads ${isoTime(clock.systemMs)}), so it cannot tell whether this ` +
    'has expired. To run it anyway, send it with a new id, and without "issued" and "expires"'
  );
}

interface InboxParts {
  ledger: Ledger;
  log: Logger;
  maxAgeHours: number;
  perform: Perform;
  onResult(): void;
}

/**
 * Commands from the broker: each is stored before it is acknowledged, and run to its end once for each id.
 */
export class Inbox {
  private readonly loop: Loop;
  private readonly running = new Map<string, Promise<void>>();

  constructor(private readonly parts: InboxParts) {
    this.loop = new Loop("Commands", parts.log);
  }

  receive(payload: Buffer, retained: boolean): void {
    const { ledger, log, onResult } = this.parts;
    // An empty message is how a retained one is cleared.
    if (payload.length === 0) return;
    const reading: Reading = retained
      ? { refusal: "it is retained. Clear it, and send it without retain" }
      : readCommand(payload);
    if ("command" in reading) {
      if (reading.command.issued) clockOf(ledger).hearOfMessage(Date.parse(reading.command.issued));
      addCommand(ledger, { id: reading.command.id, state: "running" }, reading.command);
      this.loop.wake();
    } else if (reading.id === undefined) log.warn(`A command was not run: ${reading.refusal}.`);
    else addCommand(ledger, { id: reading.id, state: "failed", error: reading.refusal });
    onResult();
  }

  /** Commands start in order and then run side by side, so that `pause` need not wait for a `resync`. */
  async run(signal: AbortSignal): Promise<void> {
    const step = async (): Promise<number> => {
      for (const command of unfinishedCommands(this.parts.ledger)) {
        if (this.running.has(command.id)) continue;
        const running = this.finish(command, signal).finally(() => this.running.delete(command.id));
        this.running.set(command.id, running);
      }
      return TICK_MS;
    };
    await this.loop.run(signal, step).finally(() => Promise.all(this.running.values()));
  }

  private async finish(command: Command, signal: AbortSignal): Promise<void> {
    const { ledger, log, maxAgeHours, perform, onResult } = this.parts;
    const { id } = command;
    const stale = untimeliness(command, clockOf(ledger).verdict, maxAgeHours);
    try {
      const result: Result = stale
        ? { id, state: "failed", error: stale }
        : await resultOf(command, perform, signal);
      finishCommand(ledger, result);
      log.info(`Command ${id}, ${command.command}: ${result.error ?? "done"}`);
      onResult();
    } catch (error) {
      if (!signal.aborted) log.error(`Command ${id} will be run again: ${sentenceOf(error)}`);
    }
  }
}
