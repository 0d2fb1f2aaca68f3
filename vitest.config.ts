import { defineConfig } from "vitest/config";

export default defineConfig({
  test: {
    include: ["test/**/*.test.ts"],
    // These only end a hung test. Speed is measured by the benchmarks.
    testTimeout: 240_000,
    hookTimeout: 600_000,
    maxWorkers: 2,
    env: {
      // A zone far from UTC, with summer time, shows up any use of the machine's own.
      TZ: "Pacific/Auckland",
      ORT_DISABLE_TELEMETRY: "1",
      // Tests run from an operator's shell must not reach a real fleet.
      DECKWATCH_DATABASE_URL: "",
      DECKWATCH_DATABASE_URL_FILE: "",
      DECKWATCH_S3_URL: "",
      DECKWATCH_S3_URL_FILE: "",
    },
  },
});
