import { defineConfig } from "vitest/config";

export default defineConfig({
  test: {
    include: ["test/**/*.test.ts"],
    // These only end a hung test. Speed is measured by the benchmarks.
    testTimeout: 240_000,
    hookTimeout: 600_000,
    maxWorkers: 2,
    // A zone far from UTC, with summer time, shows up any use of the machine's own.
    env: { ORT_DISABLE_TELEMETRY: "1", TZ: "Pacific/Auckland" },
  },
});
