// What a drawn haul needs beyond the deckhand and the fish.
import type { Size } from "../../agent/media/frame.ts";
import { Drawing } from "../../agent/vision/drawing/scenes.ts";

/** Planks and a rail from above, with nothing drawn beyond the rail. */
export function drawHaulDeck(size: Size, railY: number): Drawing {
  const deck = new Drawing(size).rectangle([0, railY], [size.width, size.height], [128, 120, 106]);
  for (let y = railY + 34; y < size.height; y += 30)
    deck.rectangle([0, y], [size.width, y + 2], [98, 91, 80]);
  return deck.rectangle([0, railY - 6], [size.width, railY + 6], [214, 216, 218]);
}

export function drawSwell(size: Size): Drawing {
  return new Drawing(size).paint((x, y) => {
    const light =
      9 * Math.sin(y / 7 + 2 * Math.sin(x / 41)) + 6 * Math.sin(x / 13 + y / 5 + Math.sin(y / 17));
    return [34 + light, 78 + light, 112 + light];
  });
}

export function drawFloat(): Drawing {
  return new Drawing({ width: 48, height: 48 })
    .ellipse([24, 24], [23, 23], [226, 70, 30])
    .ellipse([17, 16], [6, 5], [250, 150, 110]);
}

/** A plastic lure, which the default model takes for a fish. */
export function drawLure(): Drawing {
  const [green, yellow, red, black] = [
    [40, 150, 50],
    [225, 190, 30],
    [200, 40, 40],
    [20, 30, 20],
  ] as const;
  const lure = new Drawing({ width: 120, height: 60 })
    .triangle([90, 30], [118, 14], [118, 46], green)
    .triangle([40, 18], [55, 4], [70, 18], green)
    .paint((x, y) => {
      if (((x - 52) / 48) ** 2 + ((y - 30) / 15) ** 2 > 1) return undefined;
      return x < 24 ? red : y > 33 ? yellow : x % 12 < 4 ? black : green;
    });
  return lure.ellipse([15, 27], [4, 4], [230, 230, 230]).ellipse([15, 27], [2, 2], black);
}

/** A plaice with its fins laid flat, which the default model seldom takes for a fish. */
export function drawFlatfish(): Drawing {
  return new Drawing({ width: 110, height: 64 }).paint((x, y) => {
    if (((x - 55) / 52) ** 2 + ((y - 32) / 30) ** 2 > 1) return undefined;
    const light = 9 * Math.sin(x / 3 + 2 * Math.sin(y / 4));
    return Math.sin(x / 2.6 + y / 9) * Math.sin(y / 2.2 - x / 11) > 0.85
      ? [220, 120, 30]
      : [96 + light, 74 + light, 46 + light];
  });
}
