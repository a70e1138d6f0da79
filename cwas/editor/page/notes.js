// Draws the notes. A part shows by its number as well as its colour, and every other state by a shape or a word.

/** @import { Note } from "./types.js" */
import { colour, model, nameOf, sounding } from "./model.js";
import { differences } from "./qualities.js";
import { LEFT, view } from "./viewport.js";

export const INK = "#1b1f24";
const STEP = 0.01; // s between the points of a contour
const OUTLINE_PIXELS = 5; // a narrower note is a plain mark
const RING_PIXELS = 14; // a narrower one has no room for a bold outline
const BADGE_PIXELS = 22; // from which its number stands inside it
const BADGE_RADIUS = 7.5;

/** @param {number} size @param {number} weight */
export function font(size, weight = 400) {
  return `${weight} ${size}px system-ui, sans-serif`;
}

/** @param {CanvasRenderingContext2D} pen @param {(note: Note) => Note} dragged What a drag makes of a selected note. */
export function drawNotes(pen, dragged) {
  const notes = view.visible();
  const chosen = notes.filter((note) => model.selection.has(note.id));
  const ordered = [...notes.filter((note) => !model.selection.has(note.id)), ...chosen.map(dragged)];
  Object.assign(pen, { textBaseline: "middle", lineJoin: "round" });
  for (const note of ordered) drawOrigin(pen, note);
  for (const note of ordered) drawBody(pen, note);
  /** @type {Set<string>} */
  const taken = new Set();
  for (const note of ordered) drawLabels(pen, note, taken);
  pen.globalAlpha = 1;
}

/**
 * Where a note was recorded, and the spectrogram still shows it.
 * @param {CanvasRenderingContext2D} pen @param {Note} note
 */
function drawOrigin(pen, note) {
  if (!note.delay && note.stretch === 1 && Math.abs(note.cents) <= 50) return;
  const { x, y, width, height } = view.box({ ...note, start: note.recorded[0], end: note.recorded[1], cents: 0 });
  Object.assign(pen, { strokeStyle: colour(note.part), lineWidth: 1.25 });
  pen.setLineDash([1.5, 2.5]);
  pen.strokeRect(x + 0.5, y, width - 1, height);
  pen.setLineDash([]);
}

/** @param {CanvasRenderingContext2D} pen @param {Note} note */
function drawBody(pen, note) {
  const { x, y, width, height } = view.box(note);
  const [tint, selected] = [colour(note.part), model.selection.has(note.id)];
  pen.globalAlpha = model.audible(note.part) ? 1 : 0.25;
  // The outline of a short note that is selected goes around it, where it leaves the part's colour to be seen.
  if (width < (selected ? RING_PIXELS : OUTLINE_PIXELS)) {
    pen.fillStyle = INK;
    if (selected) pen.fillRect(x - 1.5, y - 2.5, Math.max(width, 3) + 3, height + 5);
    pen.fillStyle = tint;
    pen.fillRect(x, y, selected ? Math.max(width, 3) : width, height);
    return;
  }
  pen.beginPath();
  pen.roundRect(x + 0.5, y, width - 1, height, 5);
  pen.fillStyle = "#ffffffe0";
  pen.fill();
  if (note.gain !== null) {
    pen.fillStyle = tint + (selected ? "b0" : "60");
    pen.fill();
  }
  pen.setLineDash(note.doubtful ? [4, 3] : []);
  Object.assign(pen, { strokeStyle: selected || note.doubtful ? INK : tint, lineWidth: selected ? 2.5 : 1.25 });
  pen.stroke();
  pen.setLineDash([]);
  if (width >= BADGE_PIXELS && note.gain !== null) drawContour(pen, note, selected ? INK : tint);
}

/** @param {CanvasRenderingContext2D} pen @param {Note} note @param {string} tint */
function drawContour(pen, note, tint) {
  const stride = Math.max(Math.floor(view.span / view.width / STEP), 1);
  const first = stride * Math.max(Math.floor((view.start - note.start) / STEP / stride), 0);
  const last = Math.min((view.end - note.start) / STEP + stride, note.contour.length - 1);
  pen.beginPath();
  for (let n = first; n <= last; n += stride) {
    pen.lineTo(view.x(note.start + n * STEP), view.y(sounding(note) + note.contour[n] / 100));
  }
  Object.assign(pen, { strokeStyle: tint, lineWidth: 1.75 });
  pen.stroke();
}

/** @param {CanvasRenderingContext2D} pen @param {Note} note @param {Set<string>} taken Places that have a number. */
function drawLabels(pen, note, taken) {
  const box = view.box(note);
  if (box.width < OUTLINE_PIXELS) return;
  const [number, middle, right] = [String(note.part + 1), box.y + box.height / 2, box.x + box.width];
  pen.globalAlpha = model.audible(note.part) ? 1 : 0.35;
  if (box.width < BADGE_PIXELS) {
    write(pen, number, box.x + box.width / 2, box.y - 6, "center", font(9, 700));
    return;
  }
  let x = Math.min(Math.max(box.x, LEFT) + BADGE_RADIUS + 1, right - BADGE_RADIUS);
  const place = () => `${Math.round(x / BADGE_RADIUS / 2)} ${Math.round(sounding(note))}`;
  const alone = !taken.has(place());
  while (taken.has(place())) x += 2 * BADGE_RADIUS + 2; // a unison shows both numbers
  taken.add(place());
  pen.beginPath();
  pen.arc(x, middle, BADGE_RADIUS, 0, 2 * Math.PI);
  Object.assign(pen, { fillStyle: "#fff", strokeStyle: colour(note.part), lineWidth: 2.5 });
  pen.fill();
  pen.stroke();
  Object.assign(pen, { fillStyle: INK, textAlign: "center", font: font(10, 700) });
  pen.fillText(number, x, middle + 0.5);

  const changes = differences(note);
  const sign = note.doubtful ? "?" : note.marked && "✓";
  const changed = changes.length > 0;
  if (!alone || (box.width < 1.4 * BADGE_PIXELS && !changed)) return;
  const words = [box.width >= (changed ? 4 : 1.4) * BADGE_PIXELS && nameOf(note), ...changes, sign];
  const top = Math.min(box.y, middle - BADGE_RADIUS) - 7;
  write(pen, words.filter(Boolean).join(" "), x - BADGE_RADIUS, top, "left", font(10.5, changed ? 700 : 400));
}

/**
 * Text with a white edge, which any background leaves readable.
 * @param {CanvasRenderingContext2D} pen @param {string} text @param {number} x @param {number} y
 * @param {CanvasTextAlign} textAlign @param {string} font
 */
function write(pen, text, x, y, textAlign, font) {
  Object.assign(pen, { textAlign, font, strokeStyle: "#ffffffd0", lineWidth: 3, fillStyle: INK });
  pen.strokeText(text, x, y);
  pen.fillText(text, x, y);
}
