import { type Logger, pino } from "pino";
import type { Clock } from "../ledger/clock.ts";
import type { Status } from "../protocol/status.ts";
import { isoTime } from "../protocol/time.ts";

const LONGEST_PROBLEM = 300;
const WARN = 40;
const ERROR = 50;

/** The service's log. It remembers the last warning for the status. */
export class Journal {
  lastProblem: Status["lastProblem"] = null;
  onProblem: (() => void) | undefined;
  /** Undefined until the ledger is open. The system clock is used meanwhile. */
  clock: Clock | undefined;
  readonly log: Logger;

  /** `priority` is syslog's. */
  constructor(writeLine: (line: string, priority: number) => void) {
    const write = (record: string): void => {
      const { level, time, msg }: { level: number; time: number; msg: string } = JSON.parse(record);
      if (level >= WARN) {
        this.lastProblem = { time: isoTime(this.clock?.nowMs ?? time), text: msg.slice(0, LONGEST_PROBLEM) };
        this.onProblem?.();
      }
      writeLine(msg, level >= ERROR ? 3 : level >= WARN ? 4 : 6);
    };
    this.log = pino({}, { write });
  }
}
