import path from "node:path";
import type { Logger } from "pino";
import { UsageError } from "../../agent/platform/errors.ts";
import type { Event } from "../../agent/protocol/event.ts";
import {
  DeliveryError,
  type Destination,
  type Transfer,
  type VerifiedFile,
} from "../../agent/uplink/destination.ts";
import { HookError } from "./bridge.ts";
import { Hook } from "./hook.ts";
import { gatherHookData } from "./hook-data.ts";
import { Poster } from "./poster.ts";
import { keyOfFile, recordOf, type Video } from "./records.ts";
import type { HookSettings } from "./settings.ts";
import { ImportStore } from "./store.ts";

interface Session {
  hook: Hook;
  poster: Poster;
  store: ImportStore;
}

/**
 * A hook module that is given each event's clip, as a job of one file. It runs while there are clips to post.
 */
export class HookDestination implements Destination {
  readonly name = "hook";
  readonly kinds = ["clip"] as const;
  readonly address: string;
  readonly metered: boolean;
  private session: Session | undefined;

  constructor(
    private readonly settings: HookSettings,
    private readonly stateFolder: string,
    private readonly log: Logger,
  ) {
    this.address = settings.module;
    this.metered = settings.metered;
  }

  async deliverFile(file: VerifiedFile, transfer: Transfer): Promise<void> {
    if (file.kind === "companion") throw new DeliveryError("item", "a hook takes only clips");
    const { signal } = transfer;
    try {
      this.session ??= await this.open(signal);
      const { poster, store } = this.session;
      const video = videoOf(file, await keyOfFile(file.path, signal));
      const earlier = store.get(video.key);
      if (!earlier?.uploaded_on) {
        const record = recordOf(video, earlier, Date.now());
        store.put(record.key, record);
        await paidFor(file.bytes, transfer, async () => {
          await poster.prepare([record], signal);
          if (!(await poster.post(record, signal))) throw new HookError("the hook refused the clip");
        });
      }
      await poster.registerJobs(signal);
    } catch (error) {
      if (error instanceof HookError || signal.aborted) this.release();
      throw blamed(error);
    }
  }

  async check({ signal }: Transfer): Promise<void> {
    try {
      await (await this.startHook(signal)).close();
    } catch (error) {
      throw blamed(error);
    }
  }

  release(): void {
    this.session?.store.close();
    void this.session?.hook.close();
    this.session = undefined;
  }

  private async open(signal: AbortSignal): Promise<Session> {
    const store = ImportStore.open(path.join(this.stateFolder, "hook.sqlite"));
    try {
      const hook = await this.startHook(signal);
      return { hook, store, poster: new Poster(hook, store, this.log) };
    } catch (error) {
      store.close();
      throw error;
    }
  }

  private startHook(signal: AbortSignal): Promise<Hook> {
    const data = gatherHookData(this.settings.dataFile, this.settings.data);
    return Hook.start({ ...this.settings, data }, this.log, signal);
  }
}

function videoOf({ event, path: filename, bytes }: VerifiedFile & { event: Event }, key: string): Video {
  const { start, end } = event.clip ?? event;
  const [startMs, endMs] = [Date.parse(start), Date.parse(end)];
  const { lat = null, lon: lng = null } = event.position ?? {};
  return { key, filename, bytes, camera: event.camera ?? "", startMs, durationMs: endMs - startMs, lat, lng };
}

/**
 * A hook sends a file in one go, and its traffic cannot be measured, so the whole file is charged to the
 * budget first. A failure is refunded, or a week of retries without a link would use up the budget.
 */
async function paidFor(bytes: number, transfer: Transfer, send: () => Promise<void>): Promise<void> {
  let paid = 0;
  try {
    while (paid < bytes) {
      const slice = Math.max(1, Math.min(bytes - paid, transfer.sliceBytes()));
      await transfer.spend(slice);
      paid += slice;
    }
    await send();
  } catch (error) {
    transfer.adjust(-paid);
    throw error;
  }
}

/** A hook's failure may be the link's or the clip's. There is no telling which. */
function blamed(error: unknown): unknown {
  if (error instanceof UsageError) return new DeliveryError("settings", error.message.replace(/\.$/, ""));
  return error instanceof HookError ? new DeliveryError("unknown", error.message) : error;
}
