import { setTimeout as sleep } from "node:timers/promises";
import { clockOf } from "../../ledger/clock.ts";
import type { Ledger } from "../../ledger/ledger.ts";
import {
  chosenProfile,
  learntOf,
  saveChosenProfile,
  saveLearnt,
  saveUsage,
  type Usage,
  usageOf,
} from "../../ledger/outbox/link.ts";
import type { OutboxKind } from "../../ledger/outbox/outbox.ts";
import { isDiskFull, UsageError } from "../../platform/errors.ts";
import { isMessageKind } from "../../protocol/messages.ts";
import type { Learnt, Transfer } from "../destination.ts";
import type { UplinkSettings } from "../settings.ts";
import { advance, budgetLeft, sameDay, type Use } from "./budget.ts";
import { defaultRouteInterface } from "./default-route.ts";
import { type Profile, pickProfile, profilesOf } from "./profiles.ts";
import { anyWindowOpen } from "./windows.ts";

/** Below this, a request would be mostly headers. */
const SMALLEST_SLICE_BYTES = 4000;
/** Room that a slice leaves in the budget for its headers. */
const HEADROOM_BYTES = 2000;
/** With less than this left, nothing is tried. */
const LEAST_ROOM_BYTES: Record<Use, number> = {
  catches: HEADROOM_BYTES,
  messages: HEADROOM_BYTES,
  files: SMALLEST_SLICE_BYTES + HEADROOM_BYTES,
  routine: SMALLEST_SLICE_BYTES + HEADROOM_BYTES,
};
/**
 * How often the chain is sent by itself on a costly link: often enough to limit how much could be rewritten
 * on board, and seldom enough that handshakes cost little.
 */
const DEAR_CHAIN_MINUTES = 240;

/** Sending has to stop for now, through no fault of the far end. */
export class HeldError extends Error {}

export interface LinkOptions {
  /** Use this profile, whatever a command chose or the route says. */
  profile?: string;
  ignoreWindows?: boolean;
  now?: () => number;
  routeInterface?: () => string | undefined;
}

/** A transfer that nothing limits or counts. */
export function freeTransfer(signal: AbortSignal): Transfer {
  const learnt: Learnt = {};
  return {
    signal,
    sliceBytes: () => Infinity,
    spend: async () => signal.throwIfAborted(),
    adjust() {},
    learnt: () => learnt,
    learn: (news) => void Object.assign(learnt, news),
    progressed() {},
    heardTime() {},
  };
}

/** The terms on which bytes may cross the link, and the count of those that have. */
export class Link {
  private readonly profiles: Profile[];
  private readonly now: () => number;
  /** When the bytes spent so far will have left at the capped rate, on the monotonic clock. */
  private clearAtMs = 0;
  /** Counts that could not be saved on a full disk, by profile. The status must still go out to report it. */
  private readonly unsaved = new Map<string, Usage>();
  private readonly learntBySubject = new Map<string, Learnt>();
  private countedBytes = 0;

  constructor(
    private readonly ledger: Ledger,
    private readonly settings: UplinkSettings,
    private readonly options: LinkOptions = {},
  ) {
    this.profiles = profilesOf(settings);
    this.now = options.now ?? (() => clockOf(ledger).nowMs);
    if (options.profile !== undefined) this.requireProfile(options.profile);
  }

  get profile(): Profile {
    const { profile, routeInterface = defaultRouteInterface } = this.options;
    const byRoute = this.profiles.some(({ interfaces }) => interfaces.length > 0);
    return pickProfile(this.profiles, {
      chosen: profile ?? chosenProfile(this.ledger),
      routeInterface: byRoute ? routeInterface() : undefined,
      fallback: this.settings.profile,
    });
  }

  /**
   * Chooses a profile until further notice, across restarts. Null goes back to the route and the settings.
   */
  choose(name: string | null): void {
    if (name !== null) this.requireProfile(name);
    saveChosenProfile(this.ledger, name);
  }

  get windowOpen(): boolean {
    return this.options.ignoreWindows || anyWindowOpen(this.profile.windows, this.now());
  }

  /** What the profile in force has sent. This only reads the ledger. */
  get usage(): Usage {
    return advance(this.lastUsage(), this.now());
  }

  /** Whether the profile in force sends this kind without being asked to. */
  carries(kind: OutboxKind): boolean {
    return isMessageKind(kind) || this.profile.files.includes(kind);
  }

  /** Whether the link is costly: the profile in force has a budget, or leaves clips on board. */
  get isDear(): boolean {
    const { dailyBytes, monthlyBytes, files } = this.profile;
    return (dailyBytes ?? monthlyBytes) !== undefined || !files.includes("clip");
  }

  /** How long chain entries wait to be batched, when nothing else is to be sent. */
  get chainWaitMs(): number {
    return (this.profile.chainMinutes ?? (this.isDear ? DEAR_CHAIN_MINUTES : 0)) * 60_000;
  }

  /** Why `bytes` cannot be sent now: no window is open, or the budget is spent. Undefined if they can. */
  hold(use: Use, bytes?: number): string | undefined {
    if (!this.windowOpen) return `no upload window of the ${this.profile.name} profile is open`;
    return this.shortage(use, bytes);
  }

  /** As `hold`, whatever the windows. */
  shortage(use: Use, bytes = LEAST_ROOM_BYTES[use]): string | undefined {
    const left = this.budgetLeft(use);
    return bytes > left.bytes
      ? `the ${left.period} budget of the ${this.profile.name} profile is used up`
      : undefined;
  }

  /** The most to put in one request, given the rate cap and what is left of the budget. */
  sliceBytes(use: Use): number {
    const throttled = Math.max(SMALLEST_SLICE_BYTES, Math.floor(this.bytesPerSecond()));
    return Math.min(throttled, Math.max(HEADROOM_BYTES / 2, this.budgetLeft(use).bytes - HEADROOM_BYTES));
  }

  /** Runs an attempt. Returns its outcome and the bytes counted meanwhile, or 0 unless the link is costly. */
  async costing<T>(attempt: () => Promise<T>): Promise<[outcome: T, dearBytes: number]> {
    const beforeBytes = this.countedBytes;
    const outcome = await attempt();
    return [outcome, this.isDear ? Math.max(0, this.countedBytes - beforeBytes) : 0];
  }

  /**
   * Stores the time, and the reset of the counts on a new day. With a spent budget, no send would store it.
   */
  noteTime(): void {
    const stored = this.lastUsage();
    if (stored && !sameDay(this.usage.atMs, stored.atMs)) this.count(0);
    clockOf(this.ledger).keep();
  }

  count(bytes: number): void {
    const { name } = this.profile;
    const usage = this.usage;
    this.countedBytes += bytes;
    usage.dayBytes = Math.max(0, usage.dayBytes + bytes);
    usage.monthBytes = Math.max(0, usage.monthBytes + bytes);
    try {
      saveUsage(this.ledger, name, usage);
      this.unsaved.delete(name);
    } catch (error) {
      if (!isDiskFull(error)) throw error;
      this.unsaved.set(name, usage);
    }
  }

  /** A transfer on the profile's terms. */
  transfer(use: Use, signal: AbortSignal): Transfer {
    const counted = this.countedTransfer(signal);
    return {
      ...counted,
      sliceBytes: () => this.sliceBytes(use),
      spend: async (bytes) => {
        await this.throttle(bytes, signal);
        const hold = this.hold(use, bytes);
        if (hold) throw new HeldError(hold);
        await counted.spend(bytes);
      },
    };
  }

  /** A transfer that is counted but never held: a spent budget must not cut the box off from its operator. */
  countedTransfer(signal: AbortSignal): Transfer {
    const spend = async (bytes: number) => {
      signal.throwIfAborted();
      this.count(bytes);
    };
    const heardTime = (timeMs: number): void => {
      clockOf(this.ledger).hear({ witness: "shore", timeMs });
      this.noteTime();
    };
    const subject = `profile ${this.profile.name}`;
    return {
      ...freeTransfer(signal),
      isDear: this.isDear,
      spend,
      adjust: (bytes) => this.count(bytes),
      learnt: () => this.learnt(subject),
      learn: (news) => this.learn(subject, news),
      heardTime,
    };
  }

  private learnt(subject: string): Learnt {
    return this.learntBySubject.get(subject) ?? learntOf<Learnt>(this.ledger, subject) ?? {};
  }

  private learn(subject: string, news: Learnt): void {
    const before = this.learnt(subject);
    const learnt = { ...before, ...news };
    if (JSON.stringify(learnt) === JSON.stringify(before)) return;
    this.learntBySubject.set(subject, learnt);
    try {
      saveLearnt(this.ledger, subject, learnt);
    } catch (error) {
      if (!isDiskFull(error)) throw error;
    }
  }

  private async throttle(bytes: number, signal: AbortSignal): Promise<void> {
    const waitMs = Math.max(0, this.clearAtMs - performance.now());
    this.clearAtMs = performance.now() + waitMs + (bytes / this.bytesPerSecond()) * 1000;
    if (waitMs > 0) await sleep(waitMs, undefined, { signal });
  }

  private lastUsage(): Usage | undefined {
    const { name } = this.profile;
    return this.unsaved.get(name) ?? usageOf(this.ledger, name);
  }

  private bytesPerSecond(): number {
    return (this.profile.kilobitsPerSecond ?? Infinity) * 125;
  }

  private budgetLeft(use: Use) {
    return budgetLeft(this.profile, this.usage, use);
  }

  private requireProfile(name: string): void {
    const names = this.profiles.map((profile) => profile.name);
    if (names.includes(name)) return;
    throw new UsageError(`There is no link profile "${name}". Choose one of ${names.join(", ")}.`);
  }
}
