import { UsageError } from "../../agent/platform/errors.ts";
import { Bridge, type BridgeOptions, HookError } from "./bridge.ts";
import { isShelve } from "./store.ts";

/** The entries of video-importer's shelve, which is only read. */
export async function readShelve(
  file: string,
  options: Required<BridgeOptions>,
  signal: AbortSignal,
): Promise<Record<string, unknown>> {
  if (!isShelve(file)) throw new UsageError(`The shelve ${file} does not exist.`);
  const bridge = new Bridge(options);
  try {
    return (await bridge.call({ call: "read_shelve", file }, signal)) as Record<string, unknown>;
  } catch (error) {
    if (!(error instanceof HookError)) throw error;
    throw new UsageError(
      `${file} cannot be read (${error.message}). Give --python the interpreter that wrote it.`,
    );
  } finally {
    await bridge.close();
  }
}
