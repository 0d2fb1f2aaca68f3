import { type Worker, WorkerLostError } from "./worker.ts";

const ATTEMPTS = 3;

interface Slot {
  worker?: Worker;
}

/** Up to `size` workers. One starts only when all that are running are busy. */
export class WorkerPool {
  /** A stack, so that the slot used last, whose worker is running, is used next. */
  private readonly free: Slot[];
  private readonly queue = new Set<(slot: Slot) => void>();

  constructor(
    private readonly size: number,
    private readonly startWorker: (signal: AbortSignal) => Promise<Worker>,
    first: Worker,
  ) {
    this.free = [...Array.from({ length: size - 1 }, () => ({})), { worker: first }];
  }

  /** Gives `job` a worker to itself. If the worker crashes or hangs, the job is retried on a new one. */
  async use<T>(job: (worker: Worker) => Promise<T>, signal: AbortSignal): Promise<T> {
    const slot = await this.takeSlot();
    try {
      for (let attempt = 1; ; attempt++) {
        signal.throwIfAborted();
        try {
          if (!slot.worker?.alive) slot.worker = await this.startWorker(signal);
          return await job(slot.worker);
        } catch (error) {
          if (!(error instanceof WorkerLostError)) throw error;
          if (attempt === ATTEMPTS)
            throw new WorkerLostError(`${error.message}, on each of ${ATTEMPTS} tries`);
        }
      }
    } finally {
      this.leave(slot);
    }
  }

  /** Lets the jobs already given finish, then ends every worker. */
  async release(): Promise<void> {
    const slots = await Promise.all(Array.from({ length: this.size }, () => this.takeSlot()));
    await Promise.all(slots.map((slot) => slot.worker?.stop()));
    for (const _ of slots) this.leave({});
  }

  private takeSlot(): Slot | Promise<Slot> {
    return this.free.pop() ?? new Promise((resolve) => this.queue.add(resolve));
  }

  private leave(slot: Slot): void {
    const [next] = this.queue;
    if (!next) return void this.free.push(slot);
    this.queue.delete(next);
    next(slot);
  }
}
