// Draws the drums, which have no notes, as their level in a lane under the piano roll.

import { colour, model } from "./model.js";
import { font, INK } from "./notes.js";
import { drawTiles } from "./tiles.js";
import { LANE, LEFT, TOP, view } from "./viewport.js";

/** @param {CanvasRenderingContext2D} pen */
export function drawDrums(pen) {
  if (model.drums < 0) return;
  const top = TOP + view.height;
  pen.fillStyle = "#fff";
  pen.fillRect(0, top, LEFT + view.width, LANE);
  pen.globalAlpha = model.audible(model.drums) ? 1 : 0.25;
  drawTiles(pen, "drums", top + 1, top + LANE);
  Object.assign(pen, { globalAlpha: 1, globalCompositeOperation: "screen", fillStyle: colour(model.drums) });
  pen.fillRect(LEFT, top, view.width, LANE); // black takes the part's colour, and white stays
  Object.assign(pen, { globalCompositeOperation: "source-over", fillStyle: "#fff" });
  pen.fillRect(0, top, LEFT, LANE);
  pen.fillStyle = "#a9b1bb";
  pen.fillRect(0, top, LEFT + view.width, 1);
  pen.fillRect(LEFT - 1, top, 1, LANE);
  Object.assign(pen, { fillStyle: INK, font: font(10), textAlign: "right", textBaseline: "middle" });
  pen.fillText("Drums", LEFT - 5, top + LANE / 2);
}
