import { clockOf } from "../ledger/clock.ts";
import {
  dropDownload,
  forgetRefusal,
  type HeldUpdate,
  heldUpdates,
  setUpdateState,
  weightsOf,
} from "../ledger/updates.ts";
import { isDamage, messageOf } from "../platform/errors.ts";
import { isoTime } from "../protocol/time.ts";
import type { UpdateReport } from "../protocol/update.ts";
import type { UpdateSource } from "../uplink/destination.ts";
import { HeldError } from "../uplink/link/link.ts";
import { Nap, Setbacks } from "../uplink/sending/backoff.ts";
import type { Uplink } from "../uplink/uplink.ts";
import { type IntakeParts, takeHead, takeWeights } from "./intake.ts";
import { newsIn } from "./report.ts";

/** How often the service checks whether a request is due. The check itself does not use the link. */
const TICK_MS = 2000;

export const NO_WAY_FOR_UPDATES =
  "updates travel only over uplink.https, which is not set; bring this one as a file";

interface FetcherParts extends IntakeParts {
  uplink: Uplink;
  report(): UpdateReport;
}

/** Checks in with the receiver when either end has news, and downloads what it offers. */
export class Fetcher {
  /** Why the last check-in or download could not be made. */
  problem: string | undefined;
  private readonly nap = new Nap();
  private readonly setbacks = new Setbacks();
  private last: { news: string; offered: number | undefined; atMs: number } | undefined;
  private isAsked = false;

  private constructor(private readonly parts: FetcherParts & { source: UpdateSource }) {}

  /** Undefined if no destination gives updates. */
  static over(parts: FetcherParts): Fetcher | undefined {
    const source = parts.uplink.destinations.find(({ updates }) => updates)?.updates;
    return source && new Fetcher({ ...parts, source });
  }

  /** Checks in at once, and reconsiders an update that was refused before. */
  ask(): void {
    this.isAsked = true;
    this.nap.wake();
  }

  /** Does all that can be done now. It ends by itself when the receiver seems to be down. */
  drain(signal: AbortSignal): Promise<void> {
    return this.setbacks.persist(() => this.try(signal), signal);
  }

  async run(signal: AbortSignal): Promise<void> {
    while (!signal.aborted) {
      const [waitMs, dearBytes] = await this.parts.uplink.costing(() => this.try(signal));
      const napMs = waitMs === undefined ? TICK_MS : Math.max(waitMs, this.setbacks.thriftyMs(dearBytes));
      await this.nap.take(napMs, signal);
    }
  }

  /** Resolves with the time to wait if the receiver failed. */
  private async try(signal: AbortSignal): Promise<number | undefined> {
    try {
      while (await this.step(signal)) this.setbacks.clear();
      this.problem = undefined;
      return undefined;
    } catch (error) {
      if (isDamage(error)) throw error;
      if (signal.aborted) return undefined;
      this.noteProblem(messageOf(error));
      if (error instanceof HeldError) return undefined;
      return this.setbacks.note(error);
    } finally {
      this.parts.source.release();
    }
  }

  /** Makes one request. False if none is needed. */
  private async step(signal: AbortSignal): Promise<boolean> {
    const download = this.download;
    if (this.isCheckInDue()) await this.checkIn(signal);
    else if (download?.model) await this.fetchSlice(download, download.model, signal);
    else return false;
    return true;
  }

  private get download(): HeldUpdate | undefined {
    return heldUpdates(this.parts.ledger).find(({ state }) => state === "downloading");
  }

  private isCheckInDue(): boolean {
    const { source, settings, report } = this.parts;
    const { key, checkHours } = settings.updates;
    const last = this.last;
    if (this.isAsked || source.offeredVersion !== last?.offered) return true;
    if (!last) return key !== undefined;
    const isOld = key !== undefined && performance.now() - last.atMs >= checkHours * 3_600_000;
    return isOld || newsIn(report()) !== last.news;
  }

  private async checkIn(signal: AbortSignal): Promise<void> {
    const { ledger, uplink, source } = this.parts;
    const [report, wasAsked] = [this.parts.report(), this.isAsked];
    const offer = await source.checkIn(
      { time: isoTime(clockOf(ledger).nowMs), report },
      uplink.transfer("report", signal),
    );
    if (wasAsked) {
      this.isAsked = false;
      forgetRefusal(ledger);
    }
    if (offer?.head) takeHead(this.parts, offer.head);
    else if (offer) dropDownload(ledger);
    this.last = { news: newsIn(report), offered: source.offeredVersion, atMs: performance.now() };
  }

  private async fetchSlice(
    { version, head, heldBytes }: HeldUpdate,
    { sha256, bytes }: NonNullable<HeldUpdate["model"]>,
    signal: AbortSignal,
  ): Promise<void> {
    const { ledger, uplink, source } = this.parts;
    const transfer = uplink.transfer("update", signal);
    const slice = await source.readWeights(sha256, { start: heldBytes, bytes: bytes - heldBytes }, transfer);
    // An update from a file may have replaced this download during the request.
    if (this.download?.head === head)
      takeWeights(this.parts, head, Buffer.concat([weightsOf(ledger, version), slice]));
  }

  private noteProblem(cause: string): void {
    this.problem = cause;
    const download = this.download;
    if (download && download.cause !== cause)
      setUpdateState(this.parts.ledger, download.version, "downloading", { cause });
  }
}
