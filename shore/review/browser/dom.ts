// Everything that a vessel or a person wrote enters the page here, as text or as an attribute's value.

import type { Markup } from "../shared/markup.ts";

export type Child = Node | string | false | null | undefined;
type Handler = (event: never) => unknown;
type Attributes = Record<string, string | number | boolean | Handler | undefined>;

function build<T extends Element>(element: T, attributes: Attributes, children: Child[]): T {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function")
      element.addEventListener(name.slice("on".length), value as EventListener);
    else if (value !== undefined && value !== false)
      element.setAttribute(name, value === true ? "" : String(value));
  }
  return fill(element, ...children);
}

export function h<Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  attributes: Attributes = {},
  ...children: Child[]
): HTMLElementTagNameMap[Tag] {
  return build(document.createElement(tag), attributes, children);
}

export function svg(tag: keyof SVGElementTagNameMap, attributes: Attributes, ...children: Child[]) {
  return build(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

export function toDom({ tag, attributes, children }: Markup, isInSvg = false): Element {
  const isSvg = isInSvg || tag === "svg";
  const content = children.map((child) => (typeof child === "string" ? child : toDom(child, isSvg)));
  return isSvg ? svg(tag as "svg", attributes, ...content) : h(tag as "div", attributes, ...content);
}

export function fill<T extends Element>(element: T, ...children: Child[]): T {
  element.replaceChildren(...children.filter((child): child is Node | string => Boolean(child)));
  return element;
}

/** Sets lengths as fractions of the parent. The content security policy forbids a `style` attribute. */
export function place<T extends HTMLElement>(element: T, fractions: Record<string, number>): T {
  for (const [name, fraction] of Object.entries(fractions))
    element.style.setProperty(name, `${fraction * 100}%`);
  return element;
}
