// Fetches the tiles of the spectrogram or the drums that are in view, and draws the best that it has meanwhile.

import { announce, piece } from "./model.js";
import { view } from "./viewport.js";

const KEPT = 120;
const AT_ONCE = 2; // a browser has six connections, and sound and edits must not wait for one
const { seconds, columns, zoom, levels } = piece.tiles;

/** @type {Map<string, HTMLImageElement>} The most recently drawn is last. */
const tiles = new Map();
let loading = 0;

/** @typedef {{pen: CanvasRenderingContext2D, name: string, top: number, bottom: number}} Layer */

/** @param {CanvasRenderingContext2D} pen @param {"tile" | "drums"} name @param {number} top @param {number} bottom */
export function drawTiles(pen, name, top, bottom) {
  const layer = { pen, name, top, bottom };
  const wanted = Math.log(((view.span / view.width) * columns) / seconds) / Math.log(zoom);
  const level = Math.max(0, Math.min(Math.round(wanted), levels - 1));
  const length = seconds * zoom ** level;
  for (let index = Math.floor(view.start / length); index * length < view.end - 1e-6; index++) {
    if (drawTile(layer, level, index, index * length, length)) continue;
    load(`${name}/${level}/${index}`);
    if (drawTile(layer, level + 1, Math.floor(index / zoom), index * length, length)) continue;
    for (let n = zoom * index; n < zoom * (index + 1); n++)
      drawTile(layer, level - 1, n, (n * length) / zoom, length / zoom);
  }
}

/**
 * Draws a stretch of a tile, if it has arrived.
 * @param {Layer} layer @param {number} level @param {number} index
 * @param {number} start @param {number} length
 */
function drawTile({ pen, name, top, bottom }, level, index, start, length) {
  const key = `${name}/${level}/${index}`;
  const image = tiles.get(key);
  if (!image?.naturalWidth) return false;
  tiles.delete(key);
  tiles.set(key, image);
  const perSecond = columns / (seconds * zoom ** level);
  const [left, right] = [Math.round(view.x(start)), Math.round(view.x(start + length))];
  const from = start * perSecond - index * columns;
  pen.drawImage(image, from, 0, length * perSecond, image.naturalHeight, left, top, right - left, bottom - top);
  return true;
}

/** @param {string} key */
function load(key) {
  if (tiles.has(key) || loading >= AT_ONCE) return;
  const image = new Image();
  image.onload = image.onerror = () => {
    loading--;
    announce("view");
  };
  loading++;
  image.src = `${key}.png`;
  tiles.set(key, image);
  for (const oldest of [...tiles.keys()].slice(0, -KEPT)) tiles.delete(oldest);
}
