import { isDeepStrictEqual } from "node:util";
import type { Logger } from "pino";
import { groupBy } from "../../agent/platform/collections.ts";
import { HookError } from "./bridge.ts";
import type { Hook } from "./hook.ts";
import { timestampOf } from "./records.ts";
import type { ImportStore } from "./store.ts";
import type { Job, VideoRecord } from "./templates/hook-module.d.ts";

type CameraConfig = { camera_id?: unknown };

/** Calls a hook's functions as video-importer does, and stores each step before the next. */
export class Poster {
  private readonly cameras = new Map<string, CameraConfig>();

  constructor(
    private readonly hook: Hook,
    private readonly store: ImportStore,
    private readonly log: Logger,
  ) {}

  /** Registers the records' cameras, and has the hook give them jobs. Resolves with the job's id, if any. */
  async prepare(records: readonly VideoRecord[], signal: AbortSignal): Promise<unknown> {
    await this.registerCameras(records, signal);
    if (!this.hook.has("assign_job_ids")) return null;

    const unscheduled = records.filter((record) => !record.job_id);
    const request = { call: "assign_job_ids", db: this.store.entries(), unscheduled } as const;
    const after = (await this.hook.call(request, signal, this.store)) as {
      jobId: unknown;
      unscheduled: unknown[];
    };
    // A hook may change the records in place, store them, or both.
    for (const [index, record] of unscheduled.entries()) {
      if (!isDeepStrictEqual(record, after.unscheduled[index]))
        this.store.put(record.key, after.unscheduled[index]);
    }
    return after.jobId ?? null;
  }

  /** False if the hook refused the file. */
  async post(prepared: VideoRecord, signal: AbortSignal): Promise<boolean> {
    const record = { ...prepared, ...this.store.get(prepared.key) };
    const { camera, filename, timestamp, lat, lng } = record;
    const cameraId = this.cameras.get(prepared.camera)?.camera_id ?? null;
    const isTaken = await this.hook.call(
      { call: "post_video_content", video: [camera, cameraId, filename, timestamp], location: [lat, lng] },
      signal,
    );
    if (isTaken) this.store.putPosted({ ...record, uploaded_on: timestampOf(Date.now()) });
    return Boolean(isTaken);
  }

  /** Registers the jobs of posted files, including those that an earlier run did not get to. */
  async registerJobs(signal: AbortSignal): Promise<void> {
    const jobs = groupBy(this.store.unregistered(), ({ job_id, shard_id }) =>
      JSON.stringify([job_id, shard_id]),
    );
    let refusals = 0;
    // One call for each, since Camio's hook returns after the first job that it is given.
    for (const [job, records] of jobs) {
      if (await this.register(JSON.parse(job), signal)) this.store.markRegistered(records);
      else refusals++;
    }
    if (refusals > 0) throw new HookError("the hook could not register its jobs");
  }

  private async register(job: Job, signal: AbortSignal): Promise<boolean> {
    if (!this.hook.has("register_jobs")) return true;
    const request = { call: "register_jobs", db: this.store.entries(), jobs: [job] as Job[] } as const;
    return Boolean(await this.hook.call(request, signal, this.store));
  }

  private async registerCameras(records: readonly VideoRecord[], signal: AbortSignal): Promise<void> {
    const names = [...new Set(records.map(({ camera }) => camera))].filter((name) => !this.cameras.has(name));
    for (const camera of names) {
      const result = await this.hook.call({ call: "register_camera", camera }, signal);
      if (result === null || result === undefined || result === false) {
        throw new HookError(`the hook did not register the camera ${camera}: it has to return a camera_id`);
      }
      // Early hooks return the id alone.
      const config: CameraConfig = typeof result === "object" ? result : { camera_id: result };
      if (config.camera_id === undefined) this.log.warn(`The hook gave no camera_id for ${camera}.`);
      this.cameras.set(camera, config);
    }
    if (names.length === 0 || !this.hook.has("set_hook_data")) return;
    const data = { registered_cameras: [...this.cameras.values()] };
    await this.hook.call({ call: "set_hook_data", data, first: false }, signal);
  }
}
