import { randomUUID } from "node:crypto";
import { createReadStream } from "node:fs";
import { mkdir, mkdtemp, readdir, rm, stat, writeFile } from "node:fs/promises";
import os from "node:os";
import path from "node:path";
import { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { pack } from "tar-stream";
import { exportEvents } from "../../adapters/exports/export.ts";
import { FORMATS, type FormatName } from "../../adapters/exports/formats.ts";
import type { Format } from "../../adapters/exports/job.ts";
import { Refusal } from "../../shore/errors.ts";
import type { LogbookReading, Tools } from "../../shore/review/parts.ts";
import type { Logbook } from "../../shore/trips/editing.ts";
import { PlayableCopies } from "../media/clips/playable.ts";
import { Ffmpeg } from "../media/ffmpeg.ts";
import type { FfmpegSettings } from "../media/settings.ts";
import { logbookOptionsSchema, readLogbook } from "../voyage/logbook/logbook.ts";
import { LogError } from "../voyage/logs/faults.ts";
import { Embedder } from "./embedder.ts";
import { Viewing } from "./viewing.ts";

const EXTENSIONS: Partial<Record<FormatName, string>> = {
  bookmarks: "csv",
  catches: "csv",
  geojson: "geojson",
};

/**
 * The exporters, the logbook's reader, ffmpeg and the model, for the review page. `folder` must hold nothing
 * else, since it is deleted on opening and on closing.
 */
export async function openReviewTools(
  settings: FfmpegSettings,
  folder = path.join(os.tmpdir(), `deckwatch-review-${randomUUID()}`),
): Promise<Tools & { viewing: Viewing; close(): Promise<void> }> {
  const clear = () => rm(folder, { recursive: true, force: true });
  await clear();
  const ffmpeg = () => new Ffmpeg(settings);
  const copies = new PlayableCopies(ffmpeg, folder);
  const viewing = new Viewing(ffmpeg, folder);
  const embedder = new Embedder(ffmpeg);
  async function withScratch<T>(work: (scratch: string) => Promise<T>): Promise<T> {
    await mkdir(folder, { recursive: true, mode: 0o700 });
    const scratch = await mkdtemp(path.join(folder, "scratch-"));
    return work(scratch).finally(() => rm(scratch, { recursive: true, force: true }));
  }
  function asFile<T>(content: Buffer, work: (file: string) => Promise<T>): Promise<T> {
    return withScratch(async (scratch) => {
      await writeFile(path.join(scratch, "given"), content);
      return work(path.join(scratch, "given"));
    });
  }
  return {
    viewing,
    formats: Object.entries(FORMATS).map(([name, { summary }]) => ({
      name,
      // The part about OUT means nothing on a page.
      summary: summary.replace(/;[^;]*\bOUT\b.*/, ""),
    })),
    async export({ format: wanted, name, ...input }, deliver) {
      const format = wanted as FormatName;
      const isFile = FORMATS[format].writes === "file";
      const fileName = `${name}.${isFile ? (EXTENSIONS[format] ?? "json") : "tar"}`;
      await withScratch(async (scratch) => {
        const out = path.join(scratch, isFile ? fileName : name);
        const { failed, ...report } = await exportEvents(format, out, { ...input, ffmpeg });
        const { counts = "event" }: Format = FORMATS[format];
        const outcome = {
          ...report,
          counts,
          failed: failed.length,
          firstProblem: failed[0]?.problem.slice(0, 300),
        };
        await deliver({ fileName, content: isFile ? createReadStream(out) : archive(out), outcome });
      });
    },
    embed: (picture, box) => asFile(picture, (file) => embedder.embed(file, box)),
    readLogbook: (name, content, reading) => asFile(content, (file) => readLogbookFile(file, name, reading)),
    playable: (sha256, locate) => copies.of(sha256, locate),
    close: () => Promise.all([copies.close(), viewing.close(), embedder.close()]).then(clear),
  };
}

/** A folder as a tar stream, which unpacks to a folder of the same name. */
function archive(folder: string): Readable {
  const tar = pack();
  const addFiles = async (): Promise<void> => {
    for (const name of (await readdir(folder, { recursive: true })).sort()) {
      const file = path.join(folder, name);
      const found = await stat(file);
      if (!found.isFile()) continue;
      const entry = tar.entry({ name: path.join(path.basename(folder), name), size: found.size });
      await pipeline(createReadStream(file), entry);
    }
    tar.finalize();
  };
  addFiles().catch((error: Error) => tar.destroy(error));
  return Readable.from(tar, { objectMode: false });
}

/** `name` is the file's name as the user knows it, for messages and the review log. */
export async function readLogbookFile(
  file: string,
  name: string,
  { vessel, list, options }: LogbookReading,
): Promise<Logbook> {
  const { data, error } = logbookOptionsSchema.safeParse(options);
  if (!data)
    throw new Refusal(
      400,
      `--${error.issues[0]?.path.join().replace(/[A-Z]/g, "-$&").toLowerCase()}: ${error.issues[0]?.message}.`,
    );
  try {
    return { file: name.slice(0, 200), ...(await readLogbook(file, vessel, list, data)) };
  } catch (error) {
    throw error instanceof LogError ? new Refusal(422, `${name}: ${error.message}.`) : error;
  }
}
