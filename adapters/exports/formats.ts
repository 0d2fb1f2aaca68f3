import { biigle } from "./biigle.ts";
import { bookmarks, camio, geojson } from "./bookmarks.ts";
import { catches, spcLongline } from "./catches.ts";
import { diffgram } from "./diffgram.ts";
import type { Format } from "./job.ts";
import { msea } from "./msea.ts";
import { superviselyBlob, superviselyImages } from "./supervisely/images.ts";
import { superviselyVideos } from "./supervisely/videos.ts";
import { coco, yolo } from "./training.ts";
import { webvtt } from "./webvtt.ts";

export const FORMATS = {
  bookmarks,
  catches,
  "spc-longline": spcLongline,
  camio,
  webvtt,
  geojson,
  supervisely: superviselyVideos,
  "supervisely-images": superviselyImages,
  "supervisely-blob": superviselyBlob,
  diffgram,
  biigle,
  msea,
  yolo,
  coco,
} satisfies Record<string, Format>;

export type FormatName = keyof typeof FORMATS;
