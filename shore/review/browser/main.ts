import type { Session } from "../api.ts";
import { reasonOf } from "../shared/wording.ts";
import { fill, h } from "./dom.ts";
import { eventView } from "./event.ts";
import { fleetView } from "./fleet.ts";
import { announce, button, failure, notice, type View } from "./parts.ts";
import { precisionView } from "./precision.ts";
import { catchView } from "./record/catch.ts";
import { gridView } from "./record/grid.ts";
import { examplesView, rankedView } from "./record/teaching.ts";
import { get, Refusal, send, signedIn } from "./server.ts";
import { signInByLink, signInView } from "./sign-in.ts";
import { fleetTripsView, tripsView } from "./trips/list.ts";
import { reportView } from "./trips/report.ts";
import { vesselView } from "./vessel.ts";
import { cameraView } from "./viewing/camera.ts";
import { footageView } from "./viewing/footage.ts";

const [main, trailBar, account] = ["main", "#trail", "#account"].map((selector) =>
  document.querySelector(selector),
) as [HTMLElement, HTMLElement, HTMLElement];

let current = new AbortController();

async function viewAt(address: string, signal: AbortSignal): Promise<View> {
  const [path = "", query] = address.split("?");
  const [, section, vessel, part = "", id] = path.split("/").map(decodeURIComponent);
  if (!section) return fleetView(signal);
  if (section === "precision") return precisionView(signal);
  if (section === "trips") return fleetTripsView(signal);
  if (section === "vessels" && vessel) {
    const scope = { vessel, filter: new URLSearchParams(query) };
    if (part === "") return vesselView(scope, signal);
    if (part === "events" && id) return eventView(scope, id, signal);
    if (part === "catches" && id) return catchView(scope, id, signal);
    if (part === "catches") return (scope.filter.has("rank") ? rankedView : gridView)(scope, signal);
    if (part === "teaching") return examplesView(vessel, signal);
    if (part === "trips") return id ? reportView(vessel, id, signal) : tripsView(vessel, signal);
    if (part === "footage") return footageView(scope, signal);
    if (part === "cameras") return cameraView(scope, signal);
  }
  throw new Refusal("There is no such page.", 404);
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
  scrollTo(0, 0);
  const wanted = main.querySelector<HTMLElement>("[autofocus]");
  (wanted ?? main).focus({ preventScroll: !wanted });
}

function showAccount(): void {
  const { session } = signedIn;
  const signOut = () => send("DELETE", "session").then(forget, (error) => announce(reasonOf(error), "bad"));
  if (!session) fill(account);
  else {
    const links = [
      h("a", { href: "#/trips" }, "Trips by risk"),
      h("a", { href: "#/precision" }, "Precision"),
    ];
    const who = h("span", { class: "who" }, session.readOnly ? `${session.name} (read-only)` : session.name);
    fill(account, ...links, who, button("Sign out", signOut));
  }
}

function forget(): Promise<void> {
  signedIn.session = undefined;
  return show();
}

addEventListener("hashchange", show);
addEventListener("signed-out", forget);
await show();
