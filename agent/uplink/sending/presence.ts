import type { Logger } from "pino";
import { messageOf } from "../../platform/errors.ts";
import type { Broker, BrokerSession } from "../broker.ts";
import type { Link } from "../link/link.ts";
import { backoffMs, Nap } from "./backoff.ts";
import { TICK_MS } from "./lane.ts";

/** Long enough for waiting commands to arrive, and for quick ones to be answered. */
const LINGER_MS = 5000;
/** A connection that ends sooner than this counts as a failure, as when two boxes share a name. */
const SOUND_CONNECTION_MS = 60_000;

/**
 * Keeps the service reachable through the broker: always, or at check-ins where idle connections are billed.
 */
export class Presence {
  private readonly nap = new Nap();
  private connectedAtMs = -Infinity;
  private failures = 0;
  private retryAtMs = 0;
  private problem: string | undefined;

  constructor(
    private readonly broker: Broker,
    private readonly link: Link,
    private readonly log: Logger,
  ) {}

  async run(session: BrokerSession, keepsClientId: boolean, signal: AbortSignal): Promise<void> {
    const onConnect = () => {
      this.connectedAtMs = performance.now();
      this.problem = undefined;
      this.nap.wake();
      session.onConnect();
    };
    const offlineStatus = () => session.offlineStatus();
    const onCommand = (payload: Buffer, retained: boolean) => session.onCommand(payload, retained);
    this.broker.attend({
      session: { offlineStatus, onConnect, onCommand },
      onClose: () => this.onClose(),
      keepsClientId,
    });
    while (!signal.aborted) await this.nap.take(await this.step(signal), signal);
  }

  /** Ends any backoff, as when the profile has changed. */
  retry(): void {
    this.retryAtMs = 0;
    this.broker.forgive();
    this.nap.wake();
  }

  /** Connects or disconnects as the profile asks. Resolves with the time until the next step. */
  private async step(signal: AbortSignal): Promise<number> {
    const { stayConnected, checkInMinutes } = this.link.profile;
    if (this.broker.connected) {
      if (stayConnected) return TICK_MS;
      if (this.broker.idleMs < LINGER_MS) return LINGER_MS - this.broker.idleMs;
      await this.broker.disconnect();
      return TICK_MS;
    }
    const checkInDue = performance.now() - this.connectedAtMs >= checkInMinutes * 60_000;
    if (!stayConnected && !(checkInDue && this.link.windowOpen)) return TICK_MS;
    if (performance.now() < this.retryAtMs) return this.retryAtMs - performance.now();
    await this.broker.connect(this.link.countedTransfer(signal)).catch((error: unknown) => {
      if (signal.aborted) return;
      if (messageOf(error) !== this.problem) this.log.warn(`${this.broker.address}: ${messageOf(error)}.`);
      this.problem = messageOf(error);
      this.backOff(error);
    });
    return 0;
  }

  private onClose(): void {
    if (performance.now() - this.connectedAtMs >= SOUND_CONNECTION_MS) this.failures = 0;
    this.backOff(undefined);
    this.nap.wake();
  }

  private backOff(error: unknown): void {
    this.retryAtMs = performance.now() + backoffMs(++this.failures, error, Math.random());
  }
}
