import { biigle } from "./formats/biigle.ts";
import { bookmarks, camio, geojson } from "./formats/bookmarks.ts";
import { catches, spcLongline } from "./formats/catches.ts";
import { nifti, superviselyPointClouds } from "./formats/companions.ts";
import { diffgram } from "./formats/diffgram.ts";
import { msea } from "./formats/msea.ts";
import { coco, yolo } from "./formats/training.ts";
import { webvtt } from "./formats/webvtt.ts";
import type { Format } from "./job.ts";
import { superviselyBlob, superviselyImages } from "./supervisely/images.ts";
import { superviselyVideos } from "./supervisely/videos.ts";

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
  "supervisely-pointclouds": superviselyPointClouds,
  nifti,
  diffgram,
  biigle,
  msea,
  yolo,
  coco,
} satisfies Record<string, Format>;

export type FormatName = keyof typeof FORMATS;
