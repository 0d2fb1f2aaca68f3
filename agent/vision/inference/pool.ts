import { type Worker, WorkerLostError } from "./worker.ts";

const ATTEMPTS = 3;

interface Seat {
  worker?: Worker;
}

/** Up to `size` workers. One starts only when all that are running are busy. */
export class WorkerPool {
  /** A stack, so that the seat used last, whose worker is running, is used next. */
  private readonly free: Seat[];
  private readonly queue = new Set<(seat: Seat) => void>();

  constructor(
    private readonly size: number,
    private readonly startWorker: (signal: AbortSignal) => Promise<Worker>,
    first: Worker,
  ) {
    this.free = [...Array.from({ length: size - 1 }, () => ({})), { worker: first }];
  }

  /** Gives `job` a worker to itself. If that crashes or hangs, the job is repeated on a new one. */
  async use<T>(job: (worker: Worker) => Promise<T>, signal: AbortSignal): Promise<T> {
    const seat = await this.takeSeat();
    try {
      for (let attempt = 1; ; attempt++) {
        signal.throwIfAborted();
        try {
          if (!seat.worker?.alive) seat.worker = await this.startWorker(signal);
          return await job(seat.worker);
        } catch (error) {
          if (!(error instanceof WorkerLostError)) throw error;
          if (attempt === ATTEMPTS)
            throw new WorkerLostError(`${error.message}, on each of ${ATTEMPTS} tries`);
        }
      }
    } finally {
      this.leave(seat);
    }
  }

  /** Lets the jobs already given finish, then ends every worker. */
  async release(): Promise<void> {
    const seats = await Promise.all(Array.from({ length: this.size }, () => this.takeSeat()));
    await Promise.all(seats.map((seat) => seat.worker?.stop()));
    for (const _ of seats) this.leave({});
  }

  private takeSeat(): Seat | Promise<Seat> {
    return this.free.pop() ?? new Promise((resolve) => this.queue.add(resolve));
  }

  private leave(seat: Seat): void {
    const [next] = this.queue;
    if (!next) return void this.free.push(seat);
    this.queue.delete(next);
    next(seat);
  }
}
