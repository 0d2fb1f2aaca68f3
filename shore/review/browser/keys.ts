import { button } from "./parts.ts";

/** Actions, keyed by the key's name in lower case. A shifted arrow key has the prefix "shift+". */
type Keys = Record<string, (() => unknown) | undefined>;

/** Holding one of these down repeats it. */
const REPEATING = /arrow|^[,.]$/;

export function listenForKeys(actions: Keys, signal: AbortSignal): void {
  const onKey = (event: KeyboardEvent): void => {
    const key = (event.shiftKey && event.key.startsWith("Arrow") ? "shift+" : "") + event.key.toLowerCase();
    const target = event.target as Element;
    // Shortcuts yield to typing in a field, and to the keys that operate a focused control.
    const isTaken = target.closest(
      key === " " || key === "enter"
        ? "input:not([type=range]), select, button, a.button, nav a"
        : "input:not([type=range], [type=checkbox]), select, textarea",
    );
    if (event.ctrlKey || event.metaKey || event.altKey || isTaken || document.querySelector("dialog")) return;
    if (!actions[key]) return;
    event.preventDefault();
    if (!event.repeat || REPEATING.test(key)) actions[key]();
  };
  addEventListener("keydown", onKey, { signal });
}

/** Makes buttons that have keyboard shortcuts, and collects the shortcuts in `keys`. */
export function keyedButtons() {
  const keys: Keys = {};
  function keyed(
    text: string,
    key: string,
    action: () => unknown,
    shown = key.toUpperCase(),
  ): HTMLButtonElement {
    const made = button(text, action, shown);
    keys[key] = () => made.click();
    // A clicked button must lose the focus, or the space bar would press it again and not play the video.
    made.addEventListener("pointerup", () => made.blur());
    return made;
  }
  return { keys, keyed };
}
