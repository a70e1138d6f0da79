// Draws what frames the notes: the keyboard, the times and the bars, with their lines across the roll.

import { model, piece } from "./model.js";
import { font, INK } from "./notes.js";
import { clock, noteName } from "./units.js";
import { BARS, LEFT, TOP, view } from "./viewport.js";

const TICK_SECONDS = [0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 1800, 3600, 7200];
const TICK_PIXELS = 72;
const BAR_PIXELS = 34;
const BEAT_PIXELS = 14;
const NAME_PIXELS = 11; // of a row in which every white key is named
const PAPER = "#f3f4f6";
const FAINT = "#565e68";

function keysInView() {
  const lowest = Math.floor(view.high - view.keys);
  return Array.from({ length: Math.ceil(view.keys) + 2 }, (_, n) => lowest + n);
}

/** @param {number} key */
function isBlack(key) {
  return noteName(key).includes("#");
}

function ticks() {
  const step = TICK_SECONDS.find((seconds) => (seconds / view.span) * view.width >= TICK_PIXELS) ?? view.span;
  const first = Math.floor(view.start / step);
  return Array.from({ length: Math.ceil(view.span / step) + 1 }, (_, n) => {
    const time = (first + n) * step;
    return { time, name: clock(time, step < 0.1 ? 2 : step < 1 ? 1 : 0) };
  });
}

// Every second, fourth or eighth where they crowd; the choice does not depend on the scrolling.
function bars() {
  const all = model.bars?.bars ?? [];
  const pixels = ((piece.duration / all.length) * view.width) / view.span;
  const every = 2 ** Math.max(Math.ceil(Math.log2(BAR_PIXELS / pixels)), 0);
  return all.filter((bar, n) => n % every === 0 && bar.time < view.end && view.x(bar.time) > 0);
}

// Those of the bars where there is room for them, or without bars the times of the ruler.
function faintLines() {
  if (!model.bars?.bars.length) return ticks().map(({ time }) => time);
  const beats = model.bars.beats.filter((time) => time > view.start && time < view.end);
  return beats.length * BEAT_PIXELS < view.width ? beats : [];
}

/** @param {CanvasRenderingContext2D} pen */
export function drawGrid(pen) {
  for (const key of keysInView()) {
    pen.fillStyle = "#1b2f5a0b";
    if (isBlack(key)) pen.fillRect(LEFT, view.y(key + 0.5), view.width, view.row);
    pen.fillStyle = "#1b1f2424";
    if (key % 12 === 0) pen.fillRect(LEFT, Math.round(view.y(key - 0.5)), view.width, 1);
  }
  pen.fillStyle = "#1b1f2414";
  for (const time of faintLines()) pen.fillRect(Math.round(view.x(time)), TOP, 1, view.height);
  pen.fillStyle = "#1b1f2448";
  for (const { time } of bars()) pen.fillRect(Math.round(view.x(time)), TOP, 1, view.height);
}

/** @param {CanvasRenderingContext2D} pen */
export function drawRulerGround(pen) {
  pen.fillStyle = PAPER;
  pen.fillRect(LEFT, 0, view.width, TOP);
}

/** @param {CanvasRenderingContext2D} pen */
export function drawRulers(pen) {
  Object.assign(pen, { textAlign: "left", textBaseline: "middle", fillStyle: FAINT, font: font(11) });
  for (const { time, name } of ticks()) {
    pen.fillRect(Math.round(view.x(time)), 5, 1, 13);
    pen.fillText(name, view.x(time) + 4, 12);
  }
  Object.assign(pen, { fillStyle: INK, font: font(11, 700) });
  for (const { time, name } of bars()) {
    pen.fillRect(Math.round(view.x(time)), TOP - BARS, 1, BARS);
    pen.fillText(name, view.x(time) + 4, TOP - BARS / 2);
  }
  if (!model.bars?.bars.length) {
    Object.assign(pen, { fillStyle: FAINT, font: font(11) });
    pen.fillText(model.bars ? "No steady beat was found" : "Finding the bars…", LEFT + 4, TOP - BARS / 2);
  }
  drawKeyboard(pen);
  pen.fillStyle = PAPER;
  pen.fillRect(0, 0, LEFT, TOP);
  Object.assign(pen, { fillStyle: FAINT, font: font(10) });
  pen.fillText("Bar", LEFT - 5, TOP - BARS / 2);
  pen.fillStyle = "#a9b1bb";
  pen.fillRect(0, TOP - 1, LEFT + view.width, 1);
  pen.fillRect(LEFT - 1, 0, 1, TOP + view.height);
}

/** @param {CanvasRenderingContext2D} pen */
function drawKeyboard(pen) {
  Object.assign(pen, { fillStyle: "#fff", textAlign: "right" });
  pen.fillRect(0, TOP, LEFT, view.height);
  for (const key of keysInView()) {
    pen.fillStyle = "#d3d8de";
    if (isBlack(key)) pen.fillRect(0, Math.round(view.y(key)), LEFT, 1);
    else if (!isBlack(key - 1)) pen.fillRect(0, Math.round(view.y(key - 0.5)), LEFT, 1);
    pen.fillStyle = "#3a414b";
    if (isBlack(key)) pen.fillRect(0, view.y(key + 0.5), 0.42 * LEFT, view.row);
  }
  for (const key of keysInView()) {
    const isC = key % 12 === 0;
    pen.fillStyle = "#fff";
    if (isC && view.row < NAME_PIXELS) pen.fillRect(LEFT / 2, view.y(key) - 5, LEFT / 2, 10);
    Object.assign(pen, { fillStyle: isC ? INK : FAINT, font: font(10, isC ? 700 : 400) });
    if (isC || (!isBlack(key) && view.row >= NAME_PIXELS)) pen.fillText(noteName(key), LEFT - 5, view.y(key));
  }
}
