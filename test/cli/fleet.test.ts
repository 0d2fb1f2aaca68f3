import { execFileSync } from "node:child_process";
import { expect, test } from "vitest";
import { startBroker } from "../support/broker.ts";
import { launch } from "../support/cli.ts";
import { put, tempFolder } from "../support/folders.ts";

test("from shore, status logs in to the broker as the receiver does", async () => {
  const passwords = put(tempFolder(), "passwords", "");
  execFileSync("mosquitto_passwd", ["-b", passwords, "_shore", "s3cret"]);
  const { url } = await startBroker([`password_file ${passwords}`]);
  const env = { DECKWATCH_MQTT_USERNAME: "_shore", DECKWATCH_MQTT_PASSWORD: "s3cret" };
  const { stderr } = await launch(["status", "--all", "--mqtt", url], { env }).done;
  expect(stderr).toContain("the broker has no status from any vessel");
});
