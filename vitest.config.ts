import { defineConfig } from "vitest/config";

const PROXY_VARIABLES = ["HTTPS_PROXY", "HTTP_PROXY", "NO_PROXY"].flatMap((name) => [
  name,
  name.toLowerCase(),
]);

export default defineConfig({
  test: {
    include: ["test/**/*.test.ts"],
    // These only end a hung test. Speed is measured by the benchmarks.
    testTimeout: 240_000,
    hookTimeout: 600_000,
    tags: [
      {
        name: "lengthy",
        description: "Measures a model on minutes of real footage, or hundreds of pictures.",
      },
    ],
    // Many tests wait on a server or a timer, so a third worker keeps two cores busy.
    maxWorkers: 3,
    // Loading the product anew for each file would cost more than most files' tests.
    isolate: false,
    setupFiles: ["test/support/after-file.ts"],
    restoreMocks: true,
    unstubEnvs: true,
    env: {
      // A zone far from UTC, with summer time, shows up any use of the machine's own.
      TZ: "Pacific/Auckland",
      ORT_DISABLE_TELEMETRY: "1",
      // The default model takes thirty times as long a frame. The tests that are about it name it.
      DECKWATCH_MODEL: "quick",
      // Tests bring their own certificates, and each Node process would spend its first 40 ms on the machine's.
      NODE_EXTRA_CA_CERTS: "",
      // They bring their own proxies too.
      ...Object.fromEntries(PROXY_VARIABLES.map((name) => [name, ""])),
      // Tests run from an operator's shell must not reach a real fleet.
      DECKWATCH_DATABASE_URL: "",
      DECKWATCH_DATABASE_URL_FILE: "",
      DECKWATCH_S3_URL: "",
      DECKWATCH_S3_URL_FILE: "",
      DECKWATCH_UPDATE_KEY_FILE: "",
    },
  },
});
