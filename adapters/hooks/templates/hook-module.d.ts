/** `--host` and `--port`, or null where they were not given. */
export interface Address {
  host: string | null;
  port: string | null;
}

/** What the store holds of one file, under `key`. A hook may add fields of its own. */
export interface VideoRecord {
  /** The SHA-1 of the file. */
  key: string;
  filename: string;
  given_name: string;
  camera: string;
  /** In UTC, without a zone, like the other times: `2025-03-26T14:40:00.000`. */
  timestamp: string;
  lat: number | null;
  lng: number | null;
  /** In seconds. */
  duration: number;
  /** In bytes. */
  size: number;
  discovered_on: string;
  uploaded_on: string | null;
  confirmed_on: string | null;
  job_id: unknown;
  shard_id: unknown;
  [field: string]: unknown;
}

export type Job = [job_id: unknown, shard_id: unknown];

/** The importer's store. `set` and `delete` are stored at once; values must be JSON. */
export type Db = Map<string, VideoRecord>;

export type Logger = Record<"debug" | "info" | "warn" | "error", (...parts: unknown[]) => void>;

/** What a JavaScript hook module exports. Any of the functions may be async. */
export interface HookModule {
  /**
   * Called with `logger` and the hook data, and again with `registered_cameras`, so merge what it is given.
   */
  set_hook_data?(data: { logger?: Logger; [name: string]: unknown }): unknown;
  register_camera(name: string, address: Address): { camera_id: unknown } | Promise<{ camera_id: unknown }>;
  /** False ends the run, and the next one starts at this file. */
  post_video_content(
    camera_name: string,
    camera_id: unknown,
    filepath: string,
    timestamp: string,
    options: Address & { location: [lat: number | null, lng: number | null] },
  ): boolean | Promise<boolean>;
  /** Sets `job_id` and `shard_id` in the records that have no job yet, and returns the job's id. */
  assign_job_ids?(importer: { args: Address }, db: Db, unscheduled: VideoRecord[]): unknown;
  /** Told the jobs that have had files posted. After false, it is told them again in the next run. */
  register_jobs?(importer: { args: Address }, db: Db, jobs: Job[]): unknown;
}
