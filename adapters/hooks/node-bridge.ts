// Runs a JavaScript hook module in a process of its own, as bridge.py does a Python one.
import { writeFileSync } from "node:fs";
import { Socket } from "node:net";
import { createInterface } from "node:readline";
import { pathToFileURL } from "node:url";
import { format, inspect } from "node:util";
import { messageOf } from "../../agent/platform/errors.ts";
import type { Address, Db, HookModule, Logger, VideoRecord } from "./templates/hook-module.d.ts";
import { REPLIES_FD, REQUESTS_FD, type Reply, type Request } from "./wire.ts";

// Synchronous, so that a change to the store is out before a hook can exit.
function send(reply: Reply): void {
  writeFileSync(REPLIES_FD, `${JSON.stringify(reply)}\n`);
}

function logAt(level: keyof Logger) {
  return (...parts: unknown[]): void => send({ type: "log", level, text: format(...parts) });
}
const logger: Logger = {
  debug: logAt("debug"),
  info: logAt("info"),
  warn: logAt("warn"),
  error: logAt("error"),
};

function dbOf(entries: Record<string, unknown>): Db {
  const db = new Map(Object.entries(entries)) as Db;
  return Object.assign(db, {
    set(key: string, value: VideoRecord) {
      send({ type: "put", key: String(key), value });
      return Map.prototype.set.call(db, key, value);
    },
    delete(key: string) {
      send({ type: "delete", key: String(key) });
      return Map.prototype.delete.call(db, key);
    },
    clear() {
      for (const key of db.keys()) db.delete(key);
    },
  });
}

let hook: HookModule;
let address: Address;

async function answer(request: Request): Promise<unknown> {
  switch (request.call) {
    case "load": {
      const module = await import(pathToFileURL(request.file).href);
      hook = module.default ?? module;
      address = request.address;
      return Object.entries(hook).flatMap(([name, value]) => (typeof value === "function" ? [name] : []));
    }
    case "set_hook_data":
      await hook.set_hook_data?.(request.first ? { logger, ...request.data } : request.data);
      return null;
    case "register_camera":
      return hook.register_camera(request.camera, address);
    case "post_video_content":
      return Boolean(
        await hook.post_video_content(...request.video, { ...address, location: request.location }),
      );
    case "assign_job_ids": {
      const { db, unscheduled } = request;
      return {
        jobId: await hook.assign_job_ids?.({ args: address }, dbOf(db), [...unscheduled]),
        unscheduled,
      };
    }
    case "register_jobs":
      return Boolean((await hook.register_jobs?.({ args: address }, dbOf(request.db), request.jobs)) ?? true);
    default:
      throw new Error(`${request.call} needs Python`);
  }
}

function fail(error: unknown): void {
  logger.debug(inspect(error));
  const cause = error instanceof Error && error.cause ? `: ${messageOf(error.cause)}` : "";
  send({ type: "failure", problem: messageOf(error) + cause });
}

const requests = new Socket({ fd: REQUESTS_FD, writable: false });
const failAsStuck = () => fail("it waits for what cannot come, such as the answer to a question");
process.on("uncaughtException", (error) => {
  fail(error);
  process.exit(1);
});

for await (const line of createInterface(requests)) {
  // With nothing else to keep the process alive, a hook that can never finish is found out at once.
  requests.unref();
  process.once("beforeExit", failAsStuck);
  await answer(JSON.parse(line))
    .then((value) => send({ type: "result", value }))
    .catch(fail);
  process.off("beforeExit", failAsStuck);
  requests.ref();
}
process.exit();
