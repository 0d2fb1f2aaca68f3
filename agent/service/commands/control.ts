// The service is the ledger's one writer, so commands on the box reach it through a socket in the state
// folder. A connection carries one command and then its final result.

import { once } from "node:events";
import { chmodSync, closeSync, openSync, rmSync } from "node:fs";
import net from "node:net";
import path from "node:path";
import { buffer } from "node:stream/consumers";
import { z } from "zod";
import { causeOf, codeOf, explainDenial, UsageError } from "../../platform/errors.ts";
import { lookAt } from "../../platform/reach.ts";
import { type Command, parseJson, type Result, readCommand, resultSchema } from "../../protocol/commands.ts";
import { type Perform, resultOf } from "./inbox.ts";

const SOCKET = "control.sock";

/** Checks that `doctor` asks the service to run. They are not commands, so shore cannot send them. */
const trialSchema = z.discriminatedUnion("trial", [
  z.object({ trial: z.literal("paths"), paths: z.array(z.string()) }),
  z.object({ trial: z.literal("broker") }),
]);
type Trial = z.infer<typeof trialSchema>;

interface ControlOptions {
  signal: AbortSignal;
  onListening(): void;
  /** Tests the broker over the service's own connection. Undefined while that is down. */
  tryBroker?(signal: AbortSignal): Promise<{ address: string; verdict: string } | undefined>;
}

/** Answers commands until the signal aborts. Only the ledger's writer may call it. */
export function serveControl(
  stateFolder: string,
  perform: Perform,
  { signal, onListening, tryBroker }: ControlOptions,
): Promise<void> {
  const open = new Map<net.Socket, Promise<unknown>>();
  const run = async (trial: Trial): Promise<object> =>
    trial.trial === "paths"
      ? { reaches: await Promise.all(trial.paths.map((file) => lookAt(file, signal))) }
      : { broker: await tryBroker?.(signal) };
  const resultFor = async (request: Buffer): Promise<Result> => {
    const trial = trialSchema.safeParse(parseJson(request)).data;
    if (trial) {
      return run(trial).then(
        (found) => ({ id: trial.trial, state: "done", ...found }),
        (error: unknown) => ({ id: trial.trial, state: "failed", error: causeOf(error) }),
      );
    }
    const reading = readCommand(request);
    if ("command" in reading) return resultOf(reading.command, perform, signal);
    return { id: reading.id ?? "", state: "failed", error: reading.refusal };
  };
  const answer = async (socket: net.Socket): Promise<void> => {
    socket.end(JSON.stringify(await resultFor(await readToEnd(socket))));
  };
  const server = net.createServer({ allowHalfOpen: true }, (socket) => {
    // A caller that has left needs no answer.
    socket.on("error", () => {}).on("close", () => open.delete(socket));
    open.set(
      socket,
      answer(socket).catch(() => socket.destroy()),
    );
  });

  return withAddress(stateFolder, async (address) => {
    rmSync(address, { force: true });
    await once(server.listen(address), "listening");
    chmodSync(address, 0o600);
    onListening();
    if (!signal.aborted) await once(signal, "abort");
    const answers = [...open.values()];
    for (const socket of open.keys()) socket.destroy();
    await Promise.all([...answers, once(server.close(), "close")]);
  });
}

/**
 * Has the service on this box run a command or a trial. Undefined if no service is using the state folder.
 */
export async function askService(
  stateFolder: string,
  request: Command | Trial,
  signal: AbortSignal,
): Promise<Result | undefined> {
  try {
    return await withAddress(stateFolder, (address) => exchange(address, request, signal));
  } catch (error) {
    signal.throwIfAborted();
    // The socket of a service that was killed stays behind.
    if (["ECONNREFUSED", "ENOENT", "ENOTDIR"].includes(codeOf(error) ?? "")) return undefined;
    const what = `The service at ${path.join(stateFolder, SOCKET)} cannot be reached`;
    throw explainDenial(what, error) ?? new UsageError(`${what}: ${causeOf(error)}.`);
  }
}

async function exchange(address: string, request: Command | Trial, signal: AbortSignal): Promise<Result> {
  const socket = net.connect({ path: address, signal });
  await once(socket, "connect");
  const reply = await readToEnd(socket.end(JSON.stringify(request))).catch(() => Buffer.alloc(0));
  signal.throwIfAborted();
  const id = "trial" in request ? request.trial : request.id;
  const cut: Result = { id, state: "failed", error: "the service stopped before it had answered" };
  return resultSchema.safeParse(parseJson(reply)).data ?? cut;
}

/** A socket's address may be only 107 bytes long, so it is named through a descriptor of its folder. */
async function withAddress<T>(stateFolder: string, work: (address: string) => Promise<T>): Promise<T> {
  const folder = openSync(stateFolder, "r");
  return work(`/proc/self/fd/${folder}/${SOCKET}`).finally(() => closeSync(folder));
}

async function readToEnd(socket: net.Socket): Promise<Buffer> {
  return buffer(socket.iterator({ destroyOnReturn: false }));
}
