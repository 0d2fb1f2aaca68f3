import type { Command } from "commander";

interface CommandEntry {
  name: string;
  summary: string;
  load(): Promise<{ define(command: Command): void }>;
}

export const COMMANDS: readonly CommandEntry[] = [
  { name: "sync", summary: "send what waits in the outbox", load: () => import("./sync.ts") },
  { name: "detect", summary: "run the detector on pictures", load: () => import("./detect.ts") },
  { name: "model", summary: "show what a model finds, and how fast", load: () => import("./model.ts") },
  { name: "shore", summary: "receive events ashore", load: () => import("./shore.ts") },
];
