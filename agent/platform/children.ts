import { type ChildProcess, type SpawnOptions, spawn } from "node:child_process";
import { accessSync, constants, statSync } from "node:fs";
import path from "node:path";

function isProgram(file: string): boolean {
  try {
    accessSync(file, constants.X_OK);
    return statSync(file).isFile();
  } catch {
    return false;
  }
}

/** The absolute path of a program, given its path or its name on `PATH`. */
export function findProgram(name: string): string | undefined {
  const folders = name.includes(path.sep) ? [""] : (process.env.PATH ?? "").split(path.delimiter);
  return folders.map((folder) => path.resolve(folder, name)).find(isProgram);
}

// Node cannot ask Linux for a parent-death signal. util-linux's setpriv can, and then execs the program.
// Without setpriv, an orphaned child ends when it next uses its pipes.
const SETPRIV = ["/usr/bin/setpriv", "/bin/setpriv"].find(isProgram);

/** Starts a program, without a shell, that dies with this process even after `kill -9`. */
export function spawnChild(program: string, args: readonly string[], options: SpawnOptions): ChildProcess {
  // A child that inherited the socket could speak to systemd in the service's name.
  const { NOTIFY_SOCKET: _, ...env } = options.env ?? process.env;
  // In its own process group, the child is spared the terminal's Ctrl-C, which would look like its failure.
  const settings = { ...options, env, detached: true };
  return SETPRIV
    ? spawn(SETPRIV, ["--pdeathsig", "KILL", "--", program, ...args], settings)
    : spawn(program, args, settings);
}
