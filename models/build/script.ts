import { UsageError } from "../../agent/platform/errors.ts";

/** Runs a script's work. A `UsageError` ends it with the message alone and exit code 2. */
export async function runScript(work: () => Promise<void>): Promise<void> {
  try {
    await work();
  } catch (error) {
    if (!(error instanceof UsageError)) throw error;
    console.error(error.message);
    process.exitCode = 2;
  }
}
