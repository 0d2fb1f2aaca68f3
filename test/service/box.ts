import { chmodSync, copyFileSync, existsSync, mkdirSync, renameSync, rmSync, writeFileSync } from "node:fs";
import path from "node:path";
import { expect, vi } from "vitest";
import { findProgram } from "../../agent/platform/children.ts";
import type { Result } from "../../agent/protocol/commands.ts";
import { type Status, statusSchema } from "../../agent/protocol/status.ts";
import { askService } from "../../agent/service/commands/control.ts";
import { listen } from "../support/broker.ts";
import { start } from "../support/cli.ts";
import { put, tempFolder } from "../support/folders.ts";
import { VESSEL } from "../support/receiver.ts";

export const PATIENCE = { timeout: 120_000, interval: 100 };

export function eventually<T>(check: () => T | Promise<T>): Promise<T> {
  return vi.waitFor(check, PATIENCE);
}

/** Puts a file in a folder all at once. */
export function deliver(file: string, folder: string, name = path.basename(file)) {
  const staged = path.join(tempFolder(), "staged");
  copyFileSync(file, staged);
  mkdirSync(folder, { recursive: true });
  renameSync(staged, path.join(folder, name));
}

/** A folder of scripts that stand in for programs, and the environment in which they come first. */
export function fakePrograms(scripts: Record<string, string>) {
  const folder = tempFolder();
  for (const [name, script] of Object.entries(scripts))
    chmodSync(put(folder, name, `#!/bin/sh\n${script}\n`), 0o755);
  return { folder, env: { PATH: `${folder}${path.delimiter}${process.env.PATH}` } };
}

/** An lsblk that lists what it is told to, so that this machine's own disks are never looked at. */
export function fakeLsblk(blockdevices: object[] = []) {
  const listing = path.join(tempFolder(), "lsblk.json");
  const show = (devices: object[]) => {
    writeFileSync(`${listing}.new`, JSON.stringify({ blockdevices: devices }));
    renameSync(`${listing}.new`, listing);
  };
  show(blockdevices);
  return { show, env: fakePrograms({ lsblk: `cat '${listing}'` }).env };
}

/** An ffmpeg that waits, on one file, for as long as a gate file exists. */
export function gatedFfmpeg(name: string) {
  const gate = put(tempFolder(), "gate", "");
  const wait = `touch '${gate}.reached'; while [ -e '${gate}' ]; do sleep 0.1; done`;
  const script = `case $(readlink /dev/fd/3) in *${name}) ${wait};; esac; exec ${findProgram("ffmpeg")} "$@"`;
  return {
    path: path.join(fakePrograms({ ffmpeg: script }).folder, "ffmpeg"),
    reached: () => eventually(() => expect(existsSync(`${gate}.reached`)).toBe(true)),
    open: () => rmSync(gate),
  };
}

type Overrides = { state?: string; sources?: object } & Record<string, unknown>;

/** Settings for a box that polls quickly and has no drives unless it is given some. */
export function boxSettings({ state = tempFolder(), sources, ...rest }: Overrides = {}) {
  const config = path.join(tempFolder(), "deckwatch.yaml");
  const quick = { drives: false, pollSeconds: 0.2, settleSeconds: 0, ...sources };
  const settings = { vessel: VESSEL, state, workers: 1, disk: { minFreeBytes: 0 }, sources: quick, ...rest };
  const write = (changes: object = {}) =>
    writeFileSync(config, JSON.stringify({ ...settings, ...changes }, null, 2));
  write();
  return { state, config, write, sources: quick };
}

/** `deckwatch run`, once it answers. */
export async function runService(
  box: ReturnType<typeof boxSettings>,
  env: NodeJS.ProcessEnv = {},
  under?: string[],
) {
  const running = start(["run", "--config", box.config], { env, under });
  const ask = async (command: object) => {
    const signal = new AbortController().signal;
    const result = await askService(box.state, { id: "test", ...command } as never, signal);
    if (!result) throw new Error(`The service does not answer: ${running.output.stderr}`);
    return result;
  };
  const status = async (): Promise<Status> => statusSchema.parse((await ask({ command: "status" })).status);
  const reaches = (expected: object) =>
    eventually(async () => {
      const now = await status();
      expect(now, running.output.stderr).toMatchObject(expected);
      return now;
    });
  await eventually(status);
  const stop = (signal: NodeJS.Signals = "SIGTERM") => {
    running.child.kill(signal);
    return running.done;
  };
  return { ...running, ask, status, reaches, stop };
}

/** A person ashore with an MQTT client. */
export async function operator(url: string) {
  const { client, heard } = await listen(url, `deckwatch/${VESSEL}/status`);
  await client.subscribeAsync(`deckwatch/${VESSEL}/results`, { qos: 1 });
  const on = (topic: string) =>
    heard.filter((one) => one.topic.endsWith(topic)).map(({ payload }) => payload);
  const send = (command: object | string, retain = false) => {
    const payload = typeof command === "string" ? command : JSON.stringify(command);
    return client.publishAsync(`deckwatch/${VESSEL}/commands`, payload, { qos: 1, retain });
  };
  const endings = (id: string) =>
    on("results").filter((one) => one.id === id && one.state !== "running") as Result[];
  const resultOf = (id: string) => vi.waitUntil(() => endings(id)[0], PATIENCE);
  return {
    send,
    endings,
    resultOf,
    statuses: () => on("status"),
    sees: (expected: object) => eventually(() => expect(on("status").at(-1)).toMatchObject(expected)),
    async command(command: { id: string } & Record<string, unknown>) {
      await send(command);
      return resultOf(command.id);
    },
  };
}
