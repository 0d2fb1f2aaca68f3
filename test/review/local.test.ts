import { readFileSync } from "node:fs";
import path from "node:path";
import { expect, test, vi } from "vitest";
import { boxSettings, deliver, eventually, PATIENCE, runService } from "../service/box.ts";
import { deckwatch, start } from "../support/cli.ts";
import { tempFolder } from "../support/folders.ts";
import { drawVideo, nameAt } from "../support/footage.ts";
import { expectToFit, openPage, press, sees, videoOf } from "./browser.ts";

async function startReview(...args: string[]) {
  const running = start(["review", "--json", "--as", "reviewer-1", ...args], {
    // Half a fleet's settings, which any command that heeded them would refuse.
    env: { DECKWATCH_S3_URL: "unused" },
  });
  const { url } = await vi.waitFor(
    () => JSON.parse(running.output.stdout || running.output.stderr),
    PATIENCE,
  );
  return { ...running, url: url as string };
}

test("review follows a running service, fetches from it, and keeps its verdicts for export", async () => {
  const [folder, drawn] = [tempFolder(), path.join(tempFolder(), nameAt(0))];
  const box = boxSettings({ sources: { folders: [folder] } });
  const [service] = await Promise.all([runService(box), drawVideo(drawn, { seconds: 16, visits: [[5, 9]] })]);
  const review = await startReview("--config", box.config);
  expect(new URL(review.url).hostname).toBe("127.0.0.1");
  expect((await fetch(new URL("/api/fleet", review.url))).status).toBe(401);
  const page = await openPage(review.url);
  await sees(page, "No events yet");
  expect(page.url()).not.toContain("password");

  deliver(drawn, folder);
  await eventually(async () => {
    await page.reload();
    await sees(page, /^(1 event|No events yet)$/);
    expect(await page.locator(".lane .examined, .tile img").count()).toBe(2);
  });
  await expectToFit(page, "local");
  await page.locator(".tile").click();
  await page.locator(".box").waitFor();
  await eventually(async () => expect((await videoOf(page)).videoWidth).toBe(640));
  await page.keyboard.press("l");
  await page.keyboard.type("deckhand\n");
  await sees(page, "by reviewer-1");

  await press(page, "Fetch footage");
  await press(page, "Ask the vessel");
  await page.getByRole("link", { name: "Open" }).click();
  await page.getByRole("heading", { name: "footage" }).first().waitFor();
  await service.stop();
  await page.keyboard.press("Escape");
  await press(page, "Resync");
  await press(page, "Ask the vessel");
  await sees(page, "The service is not running on this box.");
  review.child.kill();
  expect(await review.done).toMatchObject({ code: 0, stderr: "" });

  // Without the settings, the vessel goes by another name.
  await sees(await openPage((await startReview("--state", box.state)).url), "Relabelled");
  const out = path.join(tempFolder(), "confirmed.json");
  await deckwatch(
    "export",
    "bookmarks",
    out,
    "--state",
    box.state,
    "--verdict",
    "confirmed",
    "--label",
    "deckhand",
  );
  expect(JSON.parse(readFileSync(out, "utf8"))).toMatchObject([{ label: "deckhand", verdict: "confirmed" }]);
});

test("review of a folder without a scan says what to do", async () => {
  const refusal = await deckwatch("review", "--state", tempFolder());
  expect(refusal).toMatchObject({ code: 2, stderr: expect.stringContaining("deckwatch scan") });
});
