// XML as plotters and Google Earth write it. Tracks and zones are both read with this.
import { SaxesParser } from "saxes";

/** Names are in lower case, without their prefix. */
export interface XmlHandlers {
  open?(name: string, attributes: Record<string, string>): void;
  /** `text` is the element's content, if it has no child elements. */
  close(name: string, text: string, parent: string | undefined): void;
  /** Reading goes on, unless this throws. */
  fault(message: string): void;
}

/** The parser would take everything from a bare "&" to the next semicolon as an entity's name. */
const BARE_AMPERSAND = /&(?!(?:amp|lt|gt|quot|apos|#\d+|#x[\da-f]+);)(?![^<]*\]\]>)/gi;

function localName(name: string): string {
  return name.slice(name.indexOf(":") + 1).toLowerCase();
}

/** The name of the outermost element, if a text is XML. */
export function rootOf(head: string): string | undefined {
  const tag = /^\s*</.test(head) ? /<([\w:]+)/.exec(head.replace(/<!--.*?-->/gs, ""))?.[1] : undefined;
  return tag && localName(tag);
}

export class XmlReader {
  private readonly parser = new SaxesParser();

  constructor({ open, close, fault }: XmlHandlers) {
    const { parser } = this;
    const names: string[] = [];
    let content = "";
    parser.on("error", ({ message }) =>
      fault(`it is not valid XML: ${message.replace(/^[\d:]+ |\.$/g, "")}`),
    );
    parser.on("opentag", (tag) => {
      const name = localName(tag.name);
      names.push(name);
      content = "";
      open?.(name, tag.attributes);
    });
    for (const event of ["text", "cdata"] as const) parser.on(event, (text) => (content += text));
    parser.on("closetag", () => {
      close(names.pop() ?? "", content.trim(), names.at(-1));
      content = "";
    });
  }

  get line(): number {
    return this.parser.line;
  }

  /** Takes a piece that ends with a tag. */
  write(piece: string): this {
    const text = this.parser.position === 0 ? piece.trimStart() : piece;
    this.parser.write(text.replace(BARE_AMPERSAND, "&amp;"));
    return this;
  }

  /** Reports a fault if the text is truncated. */
  end(): void {
    this.parser.close();
  }
}
