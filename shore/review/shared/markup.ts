// Elements as plain values, for what is shown both on the page and in a file. Text is always escaped.

export interface Markup {
  tag: string;
  attributes: Record<string, string | number | undefined>;
  children: (Markup | string)[];
}

export type Content = Markup | string | false | null | undefined;

const EMPTY_TAGS = ["meta"];

export function el(tag: string, attributes: Markup["attributes"] = {}, ...children: Content[]): Markup {
  return { tag, attributes, children: children.filter((child): child is Markup | string => Boolean(child)) };
}

function escaped(text: string): string {
  return text.replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}

export function toHtml(markup: Markup | string): string {
  if (typeof markup === "string") return escaped(markup);
  const { tag, attributes, children } = markup;
  const given = Object.entries(attributes).filter(([, value]) => value !== undefined);
  const start = `<${tag}${given.map(([name, value]) => ` ${name}="${escaped(String(value))}"`).join("")}>`;
  return EMPTY_TAGS.includes(tag) ? start : `${start}${children.map(toHtml).join("")}</${tag}>`;
}
