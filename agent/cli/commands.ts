import type { Command } from "commander";

interface CommandEntry {
  name: string;
  summary: string;
  load(): Promise<{ define(command: Command): void }>;
}

export const COMMANDS: readonly CommandEntry[] = [
  { name: "scan", summary: "find the events in a folder of video", load: () => import("./footage/scan.ts") },
  {
    name: "catches",
    summary: "list each animal caught, and its fate",
    load: () => import("./listing/catches.ts"),
  },
  { name: "events", summary: "list events", load: () => import("./listing/events.ts") },
  {
    name: "recordings",
    summary: "list recordings, and what became of each",
    load: () => import("./listing/recordings.ts"),
  },
  {
    name: "companions",
    summary: "list point clouds, volumes and photos",
    load: () => import("./listing/companions.ts"),
  },
  {
    name: "coverage",
    summary: "show recorded, examined and usable time",
    load: () => import("./listing/coverage.ts"),
  },
  {
    name: "analyses",
    summary: "list the models and settings used",
    load: () => import("./listing/analyses.ts"),
  },
  { name: "status", summary: "show the state of the work", load: () => import("./service/status.ts") },
  { name: "sync", summary: "send what waits in the outbox", load: () => import("./link/sync.ts") },
  { name: "run", summary: "run as a service", load: () => import("./service/run.ts") },
  { name: "doctor", summary: "check the installation", load: () => import("./service/doctor.ts") },
  { name: "resync", summary: "send what the far end lacks", load: () => import("./link/resync.ts") },
  {
    name: "update",
    summary: "take an update from shore or a file, or go back",
    load: () => import("./link/update.ts"),
  },
  {
    name: "voyage",
    summary: "load positions, sensor readings and intervals",
    load: () => import("./footage/voyage.ts"),
  },
  {
    name: "export",
    summary: "write events in another tool's format",
    load: () => import("./listing/export.ts"),
  },
  {
    name: "import",
    summary: "post whole files through a video-importer hook",
    load: () => import("./link/import.ts"),
  },
  {
    name: "verify",
    summary: "check a drive or clips against the signed record",
    load: () => import("./footage/verify.ts"),
  },
  { name: "review", summary: "open the review page on this box's events", load: () => import("./review.ts") },
  { name: "detect", summary: "run the detector on pictures", load: () => import("./models/detect.ts") },
  {
    name: "propose-line",
    summary: "find the rail in a video, as a counting line",
    load: () => import("./models/propose-line.ts"),
  },
  {
    name: "teach",
    summary: "learn species and mistakes from a review or a data set",
    load: () => import("./models/teach.ts"),
  },
  {
    name: "model",
    summary: "show what a model finds, and how fast",
    load: () => import("./models/model.ts"),
  },
  { name: "gpu", summary: "check and time the GPU against the CPU", load: () => import("./models/gpu.ts") },
  { name: "shore", summary: "receive events ashore", load: () => import("./shore/shore.ts") },
];
