// Which times and pitches the piano roll shows, and where.

/** @import { Note } from "./types.js" */
import { find } from "./dom.js";
import { announce, model, piece, sounding } from "./model.js";
import { clamp } from "./units.js";

export const LEFT = 44; // pixels of the keyboard
export const BARS = 17; // pixels of the bar numbers
export const TOP = 22 + BARS; // and of the whole ruler
export const LANE = 34; // pixels of the drums, under the notes
const FIRST_PIXELS = 90; // for a second, when the page opens
const CLOSEST = Math.min(0.4, piece.duration); // s across
const FEWEST_KEYS = 12;
const SPARE_KEYS = 4; // above and below the notes
const GLIDE_MS = matchMedia("(prefers-reduced-motion: reduce)").matches ? 0 : 140;

export const canvas = find("roll", HTMLCanvasElement);

class Viewport {
  start = 0;
  span = piece.duration;
  high = 84; // the pitch at the top
  keys = 48;
  width = 1; // pixels, without the keyboard, the ruler and the drums
  height = 1;
  /** @type {{start: number, span: number} | null} Where it is gliding to. */
  goal = null;

  get end() {
    return this.start + this.span;
  }

  /** Pixels for a semitone. */
  get row() {
    return this.height / this.keys;
  }

  /** @param {number} time */
  x(time) {
    return LEFT + ((time - this.start) / this.span) * this.width;
  }

  /** @param {number} pitch */
  y(pitch) {
    return TOP + (this.high - pitch) * this.row;
  }

  /** @param {number} x */
  time(x) {
    return clamp(this.start + ((x - LEFT) / this.width) * this.span, 0, piece.duration);
  }

  /** @param {number} y */
  pitch(y) {
    return this.high - (y - TOP) / this.row;
  }

  /** A note's outline. @param {Note} note */
  box(note) {
    const [x, height] = [this.x(note.start), clamp(1.1 * this.row, this.span > this.width / 8 ? 4 : 12, 26)];
    return { x, y: this.y(sounding(note)) - height / 2, width: Math.max(this.x(note.end) - x, 1), height };
  }

  visible() {
    return model.notes.filter((note) => note.end > this.start && note.start < this.end);
  }

  measure() {
    const perPixel = this.span / this.width;
    const whole = this.span === piece.duration;
    this.width = Math.max(canvas.clientWidth - LEFT, 1);
    this.height = Math.max(canvas.clientHeight - TOP - (model.drums < 0 ? 0 : LANE), 1);
    this.show(this.start, whole ? this.span : perPixel * this.width); // notes keep their size in another window
  }

  open() {
    this.measure();
    this.fitPitches();
    this.show(0, this.width / FIRST_PIXELS);
  }

  fitPitches() {
    const pitches = model.notes.map(sounding).sort((a, b) => a - b);
    const [low, high] = [pitches[0] ?? 48, pitches.at(-1) ?? 72];
    const keys = Math.max(high - low + 2 * SPARE_KEYS, 2 * FEWEST_KEYS);
    this.showPitches((low + high + keys) / 2, keys);
  }

  /** @param {number} high @param {number} keys */
  showPitches(high, keys) {
    const { low: lowest, high: highest } = piece.tiles;
    this.keys = clamp(keys, FEWEST_KEYS, highest - lowest);
    this.high = clamp(high, lowest + this.keys, highest);
    announce("view");
  }

  /** @param {number} start @param {number} span */
  show(start, span) {
    Object.assign(this, limited(start, span), { goal: null });
    announce("view");
  }

  /** As `show`, in a short movement that lets the eye follow. @param {number} start @param {number} span */
  glide(start, span) {
    const [from, goal, began] = [{ start: this.start, span: this.span }, limited(start, span), performance.now()];
    const step = () => {
      if (this.goal !== goal) return;
      const done = GLIDE_MS ? Math.min((performance.now() - began) / GLIDE_MS, 1) : 1;
      const eased = done * (2 - done);
      this.show(from.start + eased * (goal.start - from.start), from.span + eased * (goal.span - from.span));
      if (done === 1) return;
      this.goal = goal;
      requestAnimationFrame(step);
    };
    this.goal = goal;
    step();
  }

  /** The start and span that keep a time in its place. @param {number} factor @param {number} time */
  zoomed(factor, time) {
    const { start, span } = this.goal ?? this;
    const next = limited(0, span / factor).span;
    return /** @type {const} */ ([time - ((time - start) / span) * next, next]);
  }

  /** Scrolls only if it must. @param {number} time @param {number} [pitch] */
  reveal(time, pitch) {
    const { start, span } = this.goal ?? this;
    if (time < start || time > start + 0.9 * span) this.glide(time - span / 4, span);
    if (pitch !== undefined) this.revealPitch(pitch);
  }

  /** @param {number} pitch */
  revealPitch(pitch) {
    this.showPitches(clamp(this.high, pitch + 2, pitch - 2 + this.keys), this.keys);
  }
}

/** @param {number} start @param {number} wanted */
function limited(start, wanted) {
  const span = clamp(wanted, CLOSEST, piece.duration);
  return { start: clamp(start, 0, piece.duration - span), span };
}

export const view = new Viewport();
