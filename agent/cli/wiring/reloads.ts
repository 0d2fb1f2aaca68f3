import type { Logger } from "pino";
import { UsageError } from "../../platform/errors.ts";
import { sentenceOf } from "../../service/loop.ts";
import type { CommonOptions } from "../options.ts";
import { loadSettings, type Settings } from "./settings.ts";

/** Reads the settings again on SIGHUP. */
export class Reloads {
  private wanted = new AbortController();

  constructor(
    private readonly options: CommonOptions,
    private readonly state: string,
    private readonly log: Logger,
  ) {
    process.on("SIGHUP", () => {
      try {
        this.read();
        this.wanted.abort();
      } catch (error) {
        this.refuse(error);
      }
    });
  }

  /** Aborts on SIGHUP, provided that the settings file is valid. */
  get signal(): AbortSignal {
    return this.wanted.signal;
  }

  /** Passes the new settings to `use`. Undefined if they fail there, as when their model does not load. */
  async take<T>(use: (settings: Settings) => Promise<T>): Promise<T | undefined> {
    this.wanted = new AbortController();
    try {
      const made = await use(this.read());
      this.log.info("The settings have been reloaded.");
      return made;
    } catch (error) {
      return void this.refuse(error);
    }
  }

  private read(): Settings {
    const settings = loadSettings(this.options);
    if (settings.state !== this.state) throw new UsageError("state cannot change without a restart.");
    return settings;
  }

  private refuse(error: unknown): void {
    this.log.error(`The old settings stay, because the new are wrong: ${sentenceOf(error)}`);
  }
}
