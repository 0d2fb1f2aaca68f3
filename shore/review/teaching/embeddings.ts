// The embeddings of catches' crops. Each is worked out in the background when a view first wants it, and then kept.
import { randomInt } from "node:crypto";
import { sha256OfJson } from "../../../agent/protocol/chain.ts";
import type { CatchLine } from "../../../agent/protocol/record.ts";
import type { Box } from "../../../agent/protocol/tracks.ts";
import { reasonOf } from "../../errors.ts";
import { nearestDrawn, pictureOf } from "../../record/catches.ts";
import { rowsFor } from "../../record/log.ts";
import type { Comparing, Setback } from "../api.ts";
import type { ReviewParts } from "../parts.ts";
import { frameAt, type Moment, pictureBytes } from "../queries/footage.ts";

declare module "../../store/database.ts" {
  interface Tables {
    /** By the picture and the box, not by the catch, whose id changes with a corrected clock or a new analysis. */
    embeddings: { vessel: string; crop: string; vector: Uint8Array };
  }
}

/** The next crop is any of this many, so that replicas with one queue seldom take the same. */
const FRONT_OF_QUEUE = 8;

interface Crop {
  key: string;
  box: Box;
  /** As a JPEG, if it is here. */
  read(): Promise<Buffer | undefined | Setback>;
}

/** What one vessel's reviewers last wanted. */
interface Job {
  queue: Crop[];
  setbacks: Map<string, Setback>;
  /** Why the work stopped. */
  problem: string | null;
}

/** `picture` is a still's hash, or a moment of footage. */
export function cropKey(picture: string | Moment, box: Box): string {
  return sha256OfJson([picture, box]);
}

/** From its still, or for a catch that was added, from the nearest frame that has a drawn box. */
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

export class Embeddings {
  private readonly jobs = new Map<string, Job>();
  private isClosed = false;
  private working: Promise<void> | undefined;

  constructor(private readonly parts: ReviewParts) {}

  /** Those that have been worked out, by the id of their catch. */
  async of(vessel: string, lines: readonly CatchLine[]): Promise<Map<string, Float32Array>> {
    const keys = new Map(lines.map((line) => [line.id, cropOf(this.parts, vessel, line)?.key ?? ""]));
    const rows = await rowsFor(keys.values(), (page) => this.stored(vessel, page).select("vector"));
    // A copy, since a driver's bytes need not be aligned.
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

  /** Sets to work on those that lack one, about in their order, in place of what the vessel's last view wanted. */
  async want(vessel: string, lines: readonly CatchLine[]): Promise<Comparing> {
    const crops = lines.flatMap((line) => cropOf(this.parts, vessel, line) ?? []);
    const keys = crops.map(({ key }) => key);
    const stored = new Set(
      (await rowsFor(keys, (page) => this.stored(vessel, page))).map(({ crop }) => crop),
    );
    const lacking = crops.filter(({ key }) => !stored.has(key));

    const job: Job = this.jobs.get(vessel) ?? { queue: [], setbacks: new Map(), problem: null };
    const leftOut = { unboxed: lines.length - crops.length, absent: 0, unreadable: 0 };
    job.queue = [];
    for (const crop of lacking) {
      const setback = job.setbacks.get(crop.key);
      if (setback) leftOut[setback]++;
      else job.queue.push(crop);
    }
    const comparing = { ready: crops.length - lacking.length, pending: job.queue.length, leftOut };
    if (lines.length > 0) this.jobs.set(vessel, job);
    if (this.ready().length > 0) this.working ??= this.work();
    return { ...comparing, problem: comparing.pending > 0 ? job.problem : null };
  }

  /** Lets what failed be tried again, since a still may have arrived or ffmpeg been installed. */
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

  private async step(vessel: string, { queue, setbacks }: Job): Promise<void> {
    const { database, tools } = this.parts;
    const [crop] = queue.splice(randomInt(Math.min(queue.length || 1, FRONT_OF_QUEUE)), 1);
    if (!crop || (await this.stored(vessel, [crop.key]).executeTakeFirst())) return;
    const picture = (await crop.read()) ?? "absent";
    if (typeof picture === "string") return void setbacks.set(crop.key, picture);
    if (!tools) throw new Error("This server has no model.");
    const embedding = await tools.embed(picture, crop.box);
    if (!embedding) return void setbacks.set(crop.key, "unreadable");
    await database
      .insertInto("embeddings")
      .values({ vessel, crop: crop.key, vector: Buffer.from(Float32Array.from(embedding).buffer) })
      .onConflict((conflict) => conflict.doNothing())
      .execute();
  }
}
