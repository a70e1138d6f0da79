// Paints the piano roll, at most once a frame and only after a change, and moves the playhead.

import { blank, byId } from "./dom.js";
import { drawDrums } from "./drums.js";
import { player } from "./listening.js";
import { model, on, piece } from "./model.js";
import { drawNotes, font, INK } from "./notes.js";
import { drawOverview } from "./overview.js";
import { gesture } from "./pointer.js";
import { drawGrid, drawRulerGround, drawRulers } from "./rulers.js";
import { drawTiles } from "./tiles.js";
import { clock } from "./units.js";
import { canvas, LEFT, TOP, view } from "./viewport.js";

const SPECTROGRAM_SHADE = 0.42;
let stale = true;
let requested = false;
let shown = 0; // the playhead's time in the last frame

export function startDrawing() {
  on(["notes", "selection", "switches", "view"], () => {
    stale = true;
    requestFrame();
  });
  player.addEventListener("change", requestFrame);
  new ResizeObserver(() => view.measure()).observe(canvas);
}

function requestFrame() {
  if (!requested) requestAnimationFrame(frame);
  requested = true;
}

function frame() {
  requested = false;
  const { time } = player;
  // The view follows a playhead that has just left it, and leaves alone a user who has scrolled away.
  const inView = (/** @type {number} */ seconds) => seconds >= view.start && seconds <= view.end;
  if (player.playing && inView(shown) && !inView(time) && !view.goal) view.show(time - view.span / 20, view.span);
  shown = time;
  if (stale) paint();
  stale = false;
  drawOverview(time);
  byId("playhead").style.transform =
    `translateX(${inView(time) ? Math.min(view.x(time), view.x(view.end) - 1) : -20}px)`;
  const reading = `${clock(time)} / ${clock(piece.duration)}`;
  if (byId("clock").textContent !== reading) byId("clock").textContent = reading;
  if (player.playing) requestFrame();
}

function paint() {
  const pen = blank(canvas);
  pen.globalAlpha = SPECTROGRAM_SHADE;
  drawTiles(pen, "tile", view.y(piece.tiles.high), view.y(piece.tiles.low));
  pen.globalAlpha = 1;
  drawGrid(pen);
  drawDoubts(pen);
  drawNotes(pen, gesture.dragged);
  drawRulerGround(pen);
  drawLoop(pen);
  for (const { x, y, width, height } of [gesture.outline ?? [], sketched()].flat()) {
    Object.assign(pen, { fillStyle: "#005fcc22", strokeStyle: "#005fcc", lineWidth: 1 });
    pen.fillRect(x, y, width, height);
    pen.strokeRect(x, y, width, height);
  }
  drawRulers(pen);
  drawDrums(pen);
}

// The outline of a note that is being added.
function sketched() {
  if (!model.choice.sketch) return [];
  const { start, end, pitch } = model.choice.sketch;
  return { x: view.x(start), y: view.y(pitch + 0.5), width: view.x(end) - view.x(start), height: view.row };
}

/** @param {CanvasRenderingContext2D} pen */
function drawDoubts(pen) {
  Object.assign(pen, { textAlign: "left", textBaseline: "middle", font: font(11, 700) });
  for (const { start, end, parts, note } of model.doubts) {
    if (note !== undefined || end < view.start || start > view.end) continue;
    const left = Math.max(view.x(start), LEFT);
    const width = Math.max(view.x(end) - left, 2);
    pen.fillStyle = "#f5b80020";
    pen.fillRect(left, TOP, width, view.height);
    pen.fillStyle = "#ffd863";
    pen.fillRect(left, TOP, width, 17);
    const words = [`Parts ${parts[0] + 1} and ${parts[1] + 1} swapped?`, "Swapped?", "?"];
    pen.fillStyle = INK;
    pen.fillText(words.find((text) => pen.measureText(text).width + 6 < width) ?? "", left + 4, TOP + 9);
  }
}

/** @param {CanvasRenderingContext2D} pen */
function drawLoop(pen) {
  if (!player.loop) return;
  const [left, right] = [view.x(player.loop.start), view.x(player.loop.end)];
  pen.fillStyle = "#005fcc38";
  pen.fillRect(left, 0, right - left, TOP);
  pen.fillStyle = "#005fcc";
  pen.fillRect(left, 0, right - left, 3);
  for (const x of [left, right - 1]) pen.fillRect(x, 0, 1, TOP + view.height);
}
