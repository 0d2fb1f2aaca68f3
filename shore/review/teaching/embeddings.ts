// The embeddings of catches' crops. Each is computed in the background when first wanted, and then cached.
import { randomInt } from "node:crypto";
import { sha256OfJson } from "../../../agent/protocol/chain.ts";
import type { CatchLine } from "../../../agent/protocol/record.ts";
import type { Box } from "../../../agent/protocol/tracks.ts";
import { reasonOf } from "../../errors.ts";
import { nearestDrawn, pictureOf } from "../../record/catches.ts";
import { rowsFor } from "../../record/log.ts";
import type { Comparing, CropFailure } from "../api.ts";
import type { ReviewParts } from "../parts.ts";
import { frameAt, type Moment, pictureBytes } from "../queries/footage.ts";

declare module "../../store/database.ts" {
  interface Tables {
    /** Keyed by picture and box, since a catch's id changes with a corrected clock or a new analysis. */
    embeddings: { vessel: string; crop: string; vector: Uint8Array };
  }
}

/** The next crop is picked at random among this many, so that replicas with equal queues seldom collide. */
const FRONT_OF_QUEUE = 8;

interface Crop {
  key: string;
  box: Box;
  /** The picture as a JPEG, if it is here. */
  read(): Promise<Buffer | undefined | CropFailure>;
}

/** The embeddings that one vessel's reviewers last asked for. */
interface Job {
  queue: Crop[];
  failures: Map<string, CropFailure>;
  /** Why the work stopped. */
  problem: string | null;
}

export class Embeddings {
  private readonly jobs = new Map<string, Job>();
  private isClosed = false;
  private working: Promise<void> | undefined;

  constructor(private readonly parts: ReviewParts) {}

  /** The embeddings that are ready, by the id of their catch. */
  async of(vessel: string, lines: readonly CatchLine[]): Promise<Map<string, Float32Array>> {
    const keys = new Map(lines.map((line) => [line.id, cropOf(this.parts, vessel, line)?.key ?? ""]));
    const rows = await rowsFor(keys.values(), (page) => this.stored(vessel, page).select("vector"));
    // Copied, since the database driver's bytes need not be aligned for a Float32Array.
    const vectors = new Map(
      rows.map(({ crop, vector }) => [crop, new Float32Array(new Uint8Array(vector).buffer)]),
    );
    return new Map(
      [...keys].flatMap(([id, key]) => {
        const vector = vectors.get(key);
        return vector ? [[id, vector] as const] : [];
      }),
    );
  }

  /** Queues the catches that lack an embedding, roughly in order, in place of the vessel's last queue. */
  async want(vessel: string, lines: readonly CatchLine[]): Promise<Comparing> {
    const crops = lines.flatMap((line) => cropOf(this.parts, vessel, line) ?? []);
    const keys = crops.map(({ key }) => key);
    const stored = new Set(
      (await rowsFor(keys, (page) => this.stored(vessel, page))).map(({ crop }) => crop),
    );
    const lacking = crops.filter(({ key }) => !stored.has(key));

    const job: Job = this.jobs.get(vessel) ?? { queue: [], failures: new Map(), problem: null };
    const leftOut = { unboxed: lines.length - crops.length, absent: 0, unreadable: 0 };
    job.queue = [];
    for (const crop of lacking) {
      const failure = job.failures.get(crop.key);
      if (failure) leftOut[failure]++;
      else job.queue.push(crop);
    }
    const comparing = { ready: crops.length - lacking.length, pending: job.queue.length, leftOut };
    if (lines.length > 0) this.jobs.set(vessel, job);
    if (this.ready().length > 0) this.working ??= this.work();
    return { ...comparing, problem: comparing.pending > 0 ? job.problem : null };
  }

  /** Lets failed crops be retried, since a still may have arrived or ffmpeg been installed. */
  forgetFailures(vessel: string): void {
    this.jobs.delete(vessel);
  }

  async close(): Promise<void> {
    this.isClosed = true;
    await this.working;
  }

  private stored(vessel: string, keys: string[]) {
    const all = this.parts.database.selectFrom("embeddings").select("crop");
    return all.where("vessel", "=", vessel).where("crop", "in", keys);
  }

  private ready(): [vessel: string, Job][] {
    if (this.isClosed) return [];
    return [...this.jobs].filter(([, { queue, problem }]) => queue.length > 0 && problem === null);
  }

  /** One crop at a time, and the vessels in turn. */
  private async work(): Promise<void> {
    for (let ready = this.ready(); ready.length > 0; ready = this.ready()) {
      for (const [vessel, job] of ready) {
        await this.step(vessel, job).catch((error: unknown) => {
          job.problem = reasonOf(error);
        });
      }
    }
    this.working = undefined;
  }

  private async step(vessel: string, { queue, failures }: Job): Promise<void> {
    const { database, tools } = this.parts;
    const [crop] = queue.splice(randomInt(Math.min(queue.length || 1, FRONT_OF_QUEUE)), 1);
    if (!crop || (await this.stored(vessel, [crop.key]).executeTakeFirst())) return;
    const picture = (await crop.read()) ?? "absent";
    if (typeof picture === "string") return void failures.set(crop.key, picture);
    if (!tools) throw new Error("This server has no model.");
    const embedding = await tools.embed(picture, crop.box);
    if (!embedding) return void failures.set(crop.key, "unreadable");
    await database
      .insertInto("embeddings")
      .values({ vessel, crop: crop.key, vector: Buffer.from(Float32Array.from(embedding).buffer) })
      .onConflict((conflict) => conflict.doNothing())
      .execute();
  }
}

/** `picture` is a still's hash, or a moment of footage. */
export function cropKey(picture: string | Moment, box: Box): string {
  return sha256OfJson([picture, box]);
}

/** A catch's crop comes from its still, or for an added catch, from the nearest frame with a drawn box. */
function cropOf(parts: ReviewParts, vessel: string, line: CatchLine): Crop | undefined {
  const { still, drawn } = line;
  const { box } = pictureOf(line);
  if (still && box)
    return { key: cropKey(still.sha256, box), box, read: () => pictureBytes(parts, vessel, line) };
  const point = nearestDrawn(line);
  if (!point || !drawn?.camera) return undefined;
  const moment = { vessel, camera: drawn.camera, timeMs: Date.parse(point.time) };
  return {
    key: cropKey(moment, point.box),
    box: point.box,
    read: () => frameAt(parts, moment).catch(() => "unreadable"),
  };
}
