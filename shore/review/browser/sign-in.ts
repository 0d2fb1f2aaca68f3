import type { Session } from "../api.ts";
import { h } from "./dom.ts";
import { field, form, type View } from "./parts.ts";
import { send, signedIn } from "./server.ts";

export function signInView(onSignedIn: () => unknown): View {
  const name = h("input", {
    autocomplete: "username",
    autocapitalize: "none",
    required: true,
    autofocus: true,
  });
  const password = h("input", { type: "password", autocomplete: "current-password", required: true });
  const submit = async () => {
    signedIn.session = await send<Session>("POST", "session", { name: name.value, password: password.value });
    onSignedIn();
  };
  const fields = [field("Name", name), field("Password", password)];
  const hint = [
    "No account? Whoever runs this server adds one with ",
    h("code", {}, "shore add-reviewer"),
    ".",
  ];
  const panel = h(
    "section",
    { class: "card sign-in" },
    h("h1", {}, "Sign in"),
    form(fields, [h("button", { class: "primary" }, "Sign in")], submit),
    h("p", { class: "quiet" }, ...hint),
  );
  return { title: "Sign in", content: [panel] };
}

/**
 * Signs in by the link that `deckwatch review` prints. It works only on 127.0.0.1, since elsewhere a crafted
 * link could sign a person in to someone else's account.
 */
export async function signInByLink(): Promise<Session | undefined> {
  const { name, password, vessel } = Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
  if (!name || !password || location.hostname !== "127.0.0.1") return undefined;
  history.replaceState(null, "", vessel ? `#/vessels/${encodeURIComponent(vessel)}` : "#/");
  return send<Session>("POST", "session", { name, password });
}
