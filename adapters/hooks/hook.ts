import { access, constants } from "node:fs/promises";
import path from "node:path";
import type { Logger } from "pino";
import { causeOf, UsageError } from "../../agent/platform/errors.ts";
import { Bridge, HookError, type Shelf } from "./bridge.ts";
import type { HookSettings } from "./settings.ts";
import type { Request } from "./wire.ts";

const REQUIRED = ["register_camera", "post_video_content"];

type HookOptions = Pick<HookSettings, "module" | "python" | "host" | "port" | "timeoutSeconds"> & {
  data: Record<string, unknown>;
};

/** A loaded hook module, in either language. */
export class Hook {
  private functions: string[] = [];

  private constructor(
    private readonly module: string,
    private readonly bridge: Bridge,
  ) {}

  /** Loads the module and gives it its data. A `UsageError` if it cannot be. */
  static async start(options: HookOptions, log: Logger, signal: AbortSignal): Promise<Hook> {
    const { module, timeoutSeconds } = options;
    await access(module, constants.R_OK).catch((error: unknown) => {
      throw new UsageError(`The hook module ${module} cannot be read: ${causeOf(error)}.`);
    });
    const python = /\.[cm]?[jt]s$/.test(module) ? undefined : options.python;
    const hook = new Hook(module, new Bridge({ python, timeoutSeconds, log }));
    try {
      await hook.load(options, log.isLevelEnabled("debug"), signal);
      return hook;
    } catch (error) {
      await hook.close();
      throw error instanceof HookError ? new UsageError(`${error.message}.`) : error;
    }
  }

  has(name: Request["call"]): boolean {
    return this.functions.includes(name);
  }

  async call(request: Request, signal: AbortSignal, shelf?: Shelf): Promise<unknown> {
    try {
      return await this.bridge.call(request, signal, shelf);
    } catch (error) {
      if (!(error instanceof HookError)) throw error;
      const failed = request.call === "load" ? "cannot be loaded" : `failed in ${request.call}`;
      throw new HookError(`${this.module} ${failed}: ${error.message}`);
    }
  }

  close(): Promise<void> {
    return this.bridge.close();
  }

  private async load(
    { host, port, data }: HookOptions,
    verbose: boolean,
    signal: AbortSignal,
  ): Promise<void> {
    const address = { host: host ?? null, port: port ?? null };
    const file = path.resolve(this.module);
    this.functions = (await this.call({ call: "load", file, address, verbose }, signal)) as string[];
    const absent = REQUIRED.filter((name) => !this.functions.includes(name));
    if (absent.length > 0)
      throw new UsageError(`${this.module} is no hook module: it lacks ${absent.join(" and ")}.`);
    if (this.has("set_hook_data")) await this.call({ call: "set_hook_data", data, first: true }, signal);
  }
}
