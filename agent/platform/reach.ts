import { access, constants, stat } from "node:fs/promises";
import { z } from "zod";
import { withinMs } from "./abandon.ts";
import { causeOf } from "./errors.ts";

/** A network share can hang, so the check has a timeout. */
const TIMEOUT_MS = 10_000;

/** What a process finds at a path. Two processes with different mounts may find different things. */
export const reachSchema = z.object({
  /** The device and inode numbers, if the path can be found. */
  identity: z.string().optional(),
  /** Why the path cannot be found, or else why it cannot be written. */
  problem: z.string().optional(),
});
export type Reach = z.infer<typeof reachSchema>;

export async function lookAt(file: string, signal: AbortSignal): Promise<Reach> {
  const reach: Reach = {};
  const look = async (): Promise<void> => {
    const { dev, ino } = await stat(file, { bigint: true });
    reach.identity = `${dev}:${ino}`;
    await access(file, constants.W_OK);
  };
  return withinMs(TIMEOUT_MS, signal, look).then(
    () => reach,
    (error: unknown) => ({ ...reach, problem: causeOf(error) }),
  );
}
