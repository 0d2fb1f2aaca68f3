import { createReadStream } from "node:fs";
import { mkdir, mkdtemp, readdir, rm, stat } from "node:fs/promises";
import path from "node:path";
import { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { pack } from "tar-stream";
import { exportEvents } from "../../adapters/exports/export.ts";
import { FORMATS, type FormatName } from "../../adapters/exports/formats.ts";
import type { Tools } from "../../shore/review/parts.ts";
import { Ffmpeg } from "../media/ffmpeg.ts";
import { PlayableCopies } from "../media/playable.ts";
import type { FfmpegSettings } from "../media/settings.ts";

const EXTENSIONS: Partial<Record<FormatName, string>> = { bookmarks: "csv", geojson: "geojson" };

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

/** The exporters and ffmpeg, for the review page. `folder` is theirs alone: they clear it first and last. */
export async function openReviewTools(
  settings: FfmpegSettings,
  folder: string,
): Promise<Tools & { close(): Promise<void> }> {
  const clear = () => rm(folder, { recursive: true, force: true });
  await clear();
  const ffmpeg = () => new Ffmpeg(settings);
  const copies = new PlayableCopies(ffmpeg, folder);
  return {
    formats: Object.entries(FORMATS).map(([name, { summary }]) => ({
      name,
      // The part about OUT means nothing on a page.
      summary: summary.replace(/;[^;]*\bOUT\b.*/, ""),
    })),
    async export({ format: wanted, name, ...input }, deliver) {
      const format = wanted as FormatName;
      const isFile = FORMATS[format].writes === "file";
      const fileName = `${name}.${isFile ? (EXTENSIONS[format] ?? "json") : "tar"}`;
      await mkdir(folder, { recursive: true, mode: 0o700 });
      const scratch = await mkdtemp(path.join(folder, "export-"));
      try {
        const out = path.join(scratch, isFile ? fileName : name);
        const { failed, ...report } = await exportEvents(format, out, { ...input, ffmpeg });
        const outcome = { ...report, failed: failed.length, firstProblem: failed[0]?.problem.slice(0, 300) };
        await deliver({ fileName, content: isFile ? createReadStream(out) : archive(out), outcome });
      } finally {
        await rm(scratch, { recursive: true, force: true });
      }
    },
    playable: (sha256, locate) => copies.of(sha256, locate),
    close: () => copies.close().then(clear),
  };
}
