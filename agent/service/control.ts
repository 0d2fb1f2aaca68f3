import { once } from "node:events";
import { chmodSync, closeSync, existsSync, openSync, rmSync } from "node:fs";
import net from "node:net";
import path from "node:path";
import { buffer } from "node:stream/consumers";
import { causeOf, codeOf, UsageError } from "../platform/errors.ts";
import { type Command, parseJson, type Result, readCommand, resultSchema } from "../protocol/commands.ts";
import { type Perform, resultOf } from "./inbox.ts";

// The service is the ledger's one writer, so commands on the box reach it through a socket in the state folder.
// A connection carries one command and then its final result.

const SOCKET = "control.sock";

/** A socket's address may be only 107 bytes long, so it is named through a descriptor of its folder. */
async function withAddress<T>(stateFolder: string, work: (address: string) => Promise<T>): Promise<T> {
  const folder = openSync(stateFolder, "r");
  return work(`/proc/self/fd/${folder}/${SOCKET}`).finally(() => closeSync(folder));
}

async function readToEnd(socket: net.Socket): Promise<Buffer> {
  return buffer(socket.iterator({ destroyOnReturn: false }));
}

/** Answers commands until the signal aborts. Only the ledger's writer may call it. */
export function serveControl(
  stateFolder: string,
  perform: Perform,
  { signal, onListening }: { signal: AbortSignal; onListening(): void },
): Promise<void> {
  const open = new Map<net.Socket, Promise<unknown>>();
  const answer = async (socket: net.Socket): Promise<void> => {
    const reading = readCommand(await readToEnd(socket));
    const result: Result =
      "command" in reading
        ? await resultOf(reading.command, perform, signal)
        : { id: reading.id ?? "", state: "failed", error: reading.refusal };
    socket.end(JSON.stringify(result));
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

/** Has the service on this box run a command. Undefined if no service is using the state folder. */
export async function askService(stateFolder: string, command: Command, signal: AbortSignal) {
  if (!existsSync(path.join(stateFolder, SOCKET))) return undefined;
  return withAddress(stateFolder, async (address): Promise<Result | undefined> => {
    const socket = net.connect({ path: address, signal });
    try {
      await once(socket, "connect");
    } catch (error) {
      // The socket of a service that was killed stays behind.
      if (["ECONNREFUSED", "ENOENT"].includes(codeOf(error) ?? "")) return undefined;
      signal.throwIfAborted();
      throw new UsageError(
        `The service cannot be reached: ${causeOf(error)}. Run this as its user, or as root.`,
      );
    }
    const reply = await readToEnd(socket.end(JSON.stringify(command))).catch(() => Buffer.alloc(0));
    signal.throwIfAborted();
    const cut: Result = {
      id: command.id,
      state: "failed",
      error: "the service stopped before it had answered",
    };
    return resultSchema.safeParse(parseJson(reply)).data ?? cut;
  });
}
