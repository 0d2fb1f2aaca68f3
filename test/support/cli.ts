import { spawn } from "node:child_process";
import path from "node:path";
import { onTestFinished } from "vitest";

export const ROOT = path.resolve(import.meta.dirname, "../..");
const MAIN = path.join(ROOT, "dist/agent/cli/main.js");

/** Starts the built `deckwatch`, perhaps `under` another command. `done` resolves with its exit code and output. */
export function launch(
  args: string[],
  options: { env?: NodeJS.ProcessEnv; cwd?: string; under?: string[] } = {},
) {
  const [program = "", ...rest] = [...(options.under ?? []), process.execPath, MAIN, ...args];
  const child = spawn(program, rest, {
    cwd: options.cwd,
    env: { ...process.env, DECKWATCH_CONFIG: "", ...options.env },
    stdio: ["ignore", "pipe", "pipe"],
  });
  const output = { stdout: "", stderr: "" };
  child.stdout.setEncoding("utf8").on("data", (text) => (output.stdout += text));
  child.stderr.setEncoding("utf8").on("data", (text) => (output.stderr += text));
  const done = new Promise<{ code: number | null; stdout: string; stderr: string }>((resolve) =>
    child.on("close", (code) => resolve({ code, ...output })),
  );
  return { child, output, done };
}

/** As `launch`, for a process that must not outlive the test. */
export function start(...args: Parameters<typeof launch>) {
  const running = launch(...args);
  onTestFinished(async () => {
    running.child.kill("SIGKILL");
    await running.done;
  });
  return running;
}

export function deckwatch(...args: string[]) {
  return launch(args).done;
}

/** What a command prints with `--json`. Exit code 2 is a failure of the test. */
export async function deckwatchJson(...args: string[]) {
  const { code, stdout, stderr } = await deckwatch(...args, "--json");
  if (code !== 0 && code !== 1) throw new Error(`deckwatch ${args.join(" ")} ended with ${code}: ${stderr}`);
  return JSON.parse(stdout || stderr);
}
