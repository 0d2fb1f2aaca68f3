import type { Session } from "../api.ts";
import { fill, h } from "./dom.ts";
import { eventView } from "./event.ts";
import { fleetView } from "./fleet.ts";
import { announce, button, failure, notice, type View } from "./parts.ts";
import { precisionView } from "./precision.ts";
import { get, Refusal, send, signedIn } from "./server.ts";
import { signInByLink, signInView } from "./sign-in.ts";
import { vesselView } from "./vessel.ts";
import { reasonOf } from "./wording.ts";

const [main, trailBar, account] = ["main", "#trail", "#account"].map((selector) =>
  document.querySelector(selector),
) as [HTMLElement, HTMLElement, HTMLElement];

let current = new AbortController();

async function viewAt(address: string, signal: AbortSignal): Promise<View> {
  const [path = "", query] = address.split("?");
  const [, section, vessel, , id] = path.split("/").map(decodeURIComponent);
  if (!section) return fleetView(signal);
  if (section === "precision") return precisionView(signal);
  if (section !== "vessels" || !vessel) throw new Refusal("There is no such page.", 404);
  const scope = { vessel, filter: new URLSearchParams(query) };
  return id ? eventView(scope, id, signal) : vesselView(scope, signal);
}

async function load(signal: AbortSignal): Promise<View> {
  try {
    signedIn.session ??= (await signInByLink()) ?? (await get<Session>("session", signal));
    return await viewAt(location.hash, signal);
  } catch (error) {
    const status = error instanceof Refusal ? error.status : undefined;
    if (status === 401) return signInView(show);
    if (status !== 404) return { title: "Error", content: [failure(error, show)] };
    const way = h("a", { href: "#/" }, "Go to the fleet");
    return { title: "Not found", content: [notice("Not found", `${reasonOf(error)} `, way)] };
  }
}

async function show(): Promise<void> {
  current.abort();
  current = new AbortController();
  const { signal } = current;
  main.ariaBusy = "true";
  const { title, trail = [], content } = await load(signal);
  if (signal.aborted) return;
  document.title = `${title} · Deckwatch`;
  fill(trailBar, ...trail.map(([text, href]) => h("a", { href }, text)));
  showAccount();
  fill(main, ...content).ariaBusy = null;
  (main.querySelector<HTMLElement>("[autofocus]") ?? main).focus({ preventScroll: true });
  scrollTo(0, 0);
}

function showAccount(): void {
  const { session } = signedIn;
  const signOut = () => send("DELETE", "session").then(forget, (error) => announce(reasonOf(error), "bad"));
  if (!session) fill(account);
  else {
    const precision = h("a", { href: "#/precision" }, "Precision");
    fill(account, precision, h("span", { class: "who" }, session.name), button("Sign out", signOut));
  }
}

function forget(): Promise<void> {
  signedIn.session = undefined;
  return show();
}

addEventListener("hashchange", show);
addEventListener("signed-out", forget);
await show();
