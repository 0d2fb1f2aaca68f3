import { mkdirSync } from "node:fs";
import path from "node:path";
import { chromium, type Locator, type Page } from "playwright-core";
import { expect, onTestFinished } from "vitest";
import { findProgram } from "../../agent/platform/children.ts";
import { eventually, PATIENCE } from "../service/box.ts";
import { oncePerFile } from "../support/leftovers.ts";

/** Set it to a folder to get a picture of every view, at the size of a desktop, a tablet and a phone. */
const SCREENSHOTS = process.env.DECKWATCH_SCREENSHOTS;
const PICTURES_LOAD_MS = 300;
const LONGEST_POLL_MS = 3000;
const SIZES = {
  phone: { width: 390, height: 844 },
  tablet: { width: 820, height: 1180 },
  desktop: { width: 1280, height: 800 },
};

const browser = oncePerFile(
  () =>
    chromium.launch({
      executablePath: findProgram("chromium") ?? findProgram("chromium-browser") ?? "chromium",
      args: ["--disable-gpu", "--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"],
    }),
  (launched) => launched.close(),
);

/** A page in Chromium, which can reach only this machine. A script's error or a breach of policy fails the test. */
export async function openPage(url: string, cookie?: { name: string; value: string }) {
  const context = await (await browser()).newContext({
    viewport: SIZES.desktop,
    timezoneId: "Pacific/Auckland",
  });
  if (cookie) await context.addCookies([{ ...cookie, url: new URL(url).origin }]);
  const page = await context.newPage();
  const faults: string[] = [];
  page.setDefaultTimeout(PATIENCE.timeout);
  page.on("pageerror", (error) => faults.push(error.message));
  page.on("console", (line) => /Security Policy|Trusted/.test(line.text()) && faults.push(line.text()));
  page.on("request", (request) => {
    if (!["data:", "blob:", url, new URL(url).origin].some((start) => request.url().startsWith(start)))
      faults.push(request.url());
  });
  onTestFinished(async () => {
    await context.close();
    expect(faults).toEqual([]);
  });
  await page.goto(url);
  return page;
}

export async function signIn(page: Page, { name, password }: { name: string; password: string }) {
  await page.getByLabel("Name").fill(name);
  await page.getByLabel("Password").fill(password);
  await page.keyboard.press("Enter");
}

export function sees(page: Page, text: string | RegExp) {
  return page.getByText(text).filter({ visible: true }).first().waitFor();
}

export function press(page: Page, name: string | RegExp) {
  return page.getByRole("button", { name }).last().click();
}

/** Waits for what the page learns only by polling, and skips its pauses. Expects `page.clock.install()`. */
export function polledUntil(page: Page, shown: Locator) {
  return eventually(async () => {
    if (await shown.isVisible()) return;
    await page.clock.fastForward(LONGEST_POLL_MS);
    await shown.waitFor({ timeout: 250 });
  });
}

export function videoOf(page: Page) {
  return page
    .locator("video")
    .first()
    .evaluate((video: HTMLVideoElement) => {
      const { currentTime, videoWidth, currentSrc, played } = video;
      return {
        currentTime,
        videoWidth,
        currentSrc,
        playedFrom: played.length > 0 ? played.start(0) : undefined,
      };
    });
}

/** The view fits each size without scrolling sideways. */
export async function expectToFit(page: Page, name: string) {
  for (const [size, viewport] of Object.entries(SIZES)) {
    await page.setViewportSize(viewport);
    expect(await page.evaluate(() => document.documentElement.scrollWidth), name).toBeLessThanOrEqual(
      viewport.width,
    );
    if (!SCREENSHOTS) continue;
    mkdirSync(SCREENSHOTS, { recursive: true });
    await page.evaluate(() => document.querySelector("#toasts")?.replaceChildren());
    await page.waitForTimeout(PICTURES_LOAD_MS);
    await page.screenshot({ path: path.join(SCREENSHOTS, `${name}-${size}.png`), fullPage: true });
  }
}
