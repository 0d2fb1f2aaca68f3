import { spawn } from "node:child_process";
import { once } from "node:events";
import { readdirSync, readFileSync } from "node:fs";
import { median } from "../../../agent/platform/collections.ts";

export interface Cost {
  wallMs: number;
  cpuMs: number;
  /** The resident memory of all child processes together, sampled. Shared pages count once for each. */
  peakBytes: number;
}

const SAMPLE_MS = 200;
const MS_PER_TICK = 10;

function read(file: string): string {
  try {
    return readFileSync(file, "utf8");
  } catch {
    // The process has just ended.
    return "";
  }
}

export function descendantsOf(pid: number): number[] {
  const children = read(`/proc/${pid}/task/${pid}/children`).split(" ").filter(Boolean).map(Number);
  return children.flatMap((child) => [child, ...descendantsOf(child)]);
}

export function residentBytesOf(pid: number): number {
  return Number(/VmRSS:\s+(\d+)/.exec(read(`/proc/${pid}/status`))?.[1] ?? 0) * 1024;
}

export function openFilesOf(pid: number): number {
  return readdirSync(`/proc/${pid}/fd`).length;
}

function childCpuMs(): number {
  const [user, system] = read("/proc/self/stat").split(") ")[1]?.split(" ").slice(13) ?? [];
  return (Number(user) + Number(system)) * MS_PER_TICK;
}

/** What the child processes that `work` runs to their end cost. */
export async function measure<T>(work: () => Promise<T>): Promise<Cost & { result: T }> {
  let peakBytes = 0;
  const sampler = setInterval(() => {
    peakBytes = Math.max(
      peakBytes,
      descendantsOf(process.pid).reduce((sum, pid) => sum + residentBytesOf(pid), 0),
    );
  }, SAMPLE_MS);
  const [beganMs, cpuBeforeMs] = [performance.now(), childCpuMs()];
  const result = await work().finally(() => clearInterval(sampler));
  return { result, wallMs: performance.now() - beganMs, cpuMs: childCpuMs() - cpuBeforeMs, peakBytes };
}

export function medianCost(costs: readonly Cost[]): Cost {
  const of = (key: keyof Cost): number => median(costs.map((cost) => cost[key])) ?? 0;
  return { wallMs: of("wallMs"), cpuMs: of("cpuMs"), peakBytes: of("peakBytes") };
}

/** A program's standard output. Any exit code but 0 is a failure. */
export async function run(program: string, ...args: string[]): Promise<string> {
  const child = spawn(program, args, { stdio: ["ignore", "pipe", "inherit"] });
  const [output, [code]] = await Promise.all([child.stdout.toArray(), once(child, "close")]);
  if (code !== 0) throw new Error(`${program} ${args.join(" ")} ended with code ${code}`);
  return Buffer.concat(output).toString();
}

/** Works through `items`, so many at a time. */
export async function inParallel<T, R>(
  items: readonly T[],
  workers: number,
  work: (item: T) => Promise<R>,
): Promise<R[]> {
  const results: R[] = [];
  const queue = items.entries();
  const worker = async (): Promise<void> => {
    for (const [index, item] of queue) results[index] = await work(item);
  };
  await Promise.all(Array.from({ length: workers }, worker));
  return results;
}
