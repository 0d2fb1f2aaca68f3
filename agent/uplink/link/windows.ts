import { createTask } from "node-cron";
import type { UploadWindow } from "./profiles.ts";

const MINUTE_MS = 60_000;

const answers = new WeakMap<UploadWindow, { minute: number; open: boolean }>();

// This reads the clock each time. A timer would miss a window that opened before a restart or a clock jump.
function isOpen(window: UploadWindow, nowMs: number): boolean {
  const minute = Math.floor(nowMs / MINUTE_MS);
  const known = answers.get(window);
  if (known?.minute === minute) return known.open;

  const task = createTask(window.start, () => {}, { timezone: "UTC" });
  const starts = Array.from({ length: window.minutes }, (_, ago) => new Date((minute - ago) * MINUTE_MS));
  const open = starts.some((start) => task.match(start));
  void task.destroy();
  answers.set(window, { minute, open });
  return open;
}

/** A profile without windows is always open. */
export function anyWindowOpen(windows: readonly UploadWindow[], nowMs: number): boolean {
  return windows.length === 0 || windows.some((window) => isOpen(window, nowMs));
}
