// The mouse, the trackpad and a finger in the piano roll.

/** @import { Note, Quality } from "./types.js" */
import { hear, place, player, setLoop } from "./listening.js";
import { announce, model } from "./model.js";
import { add, adjust, repitch, USUAL_SECONDS } from "./note_edits.js";
import { allowed } from "./qualities.js";
import { BARS, canvas, LEFT, TOP, view } from "./viewport.js";

/** @typedef {{x: number, y: number}} Point */
/** @typedef {Point & {width: number, height: number}} Box */
/** @typedef {{move: (to: Point) => void, drop?: (at: Point) => void, click?: () => void}} Drag */

const DRAG_PIXELS = 6; // less is a click
const REACH_PIXELS = 3; // by which a click may miss a note
const GRIP_PIXELS = 6; // at the end of a note, by which it is stretched
const WHEEL_ZOOM = 0.004; // for a pixel of the wheel
const LINE_PIXELS = 30; // for a wheel that counts in lines

const AT_REST = { outline: null, dragged: (/** @type {Note} */ note) => note };
/** What a drag shows until it is over. @type {{outline: Box | null, dragged: (note: Note) => Note}} */
export const gesture = { ...AT_REST };

/** @param {MouseEvent} event */
function pointOf(event) {
  const { left, top } = canvas.getBoundingClientRect();
  return { x: event.clientX - left, y: event.clientY - top };
}

/** @param {Point} a @param {Point} b */
function between(a, b) {
  return { x: Math.min(a.x, b.x), y: Math.min(a.y, b.y), width: Math.abs(a.x - b.x), height: Math.abs(a.y - b.y) };
}

/** @param {Box} area */
function notesIn(area) {
  return view.visible().filter((note) => {
    const { x, y, width, height } = view.box(note);
    return x <= area.x + area.width && x + width >= area.x && y <= area.y + area.height && y + height >= area.y;
  });
}

/** Those right under the pointer, else those that it just misses. @param {Point} point */
function notesAt({ x, y }) {
  const near = (reach = 0) => notesIn({ x: x - reach, y: y - reach, width: 2 * reach, height: 2 * reach });
  return !amongNotes({ x, y }) ? [] : near().length ? near() : near(REACH_PIXELS);
}

/** @param {Point} point */
function amongNotes({ x, y }) {
  return x >= LEFT && y >= TOP && y <= TOP + view.height;
}

/** @param {Note} note @param {Point} point */
function isAtEnd(note, point) {
  const { x, width } = view.box(note);
  return width > 3 * GRIP_PIXELS && point.x > x + width - GRIP_PIXELS;
}

/** @typedef {{dragged: (note: Note) => Note, drop: () => unknown}} Outcome Of a drag, if it ends here. */

/** @param {Quality} kind @param {(value: number) => number} next @returns {Outcome} */
function adjusting(kind, next) {
  return {
    dragged(note) {
      const [changed, [first, last]] = [{ ...note, [kind]: allowed(note, kind, next(note[kind] ?? 0)) }, note.recorded];
      const start = first + changed.delay;
      const contour = kind === "stretch" ? [] : note.contour;
      return { ...changed, start, end: start + changed.stretch * (last - first), contour };
    },
    drop: () => adjust(kind, next),
  };
}

/**
 * A drag goes either sideways or up and down.
 * @param {Note} held @param {Point} from @param {Point} to @param {boolean} retune @returns {Outcome | null}
 */
function outcomeOf(held, from, to, retune) {
  const [right, up] = [to.x - from.x, from.y - to.y];
  const [seconds, lift] = [(right / view.width) * view.span, Math.round(up / view.row)];
  if (Math.abs(right) > Math.abs(up)) {
    if (Math.abs(right) < DRAG_PIXELS / 2) return null;
    if (isAtEnd(held, from))
      return adjusting("stretch", (was) => Math.round(100 * was * (1 + seconds / (held.end - held.start))) / 100);
    return adjusting("delay", (was) => was + Number(seconds.toFixed(3)));
  }
  if (!lift) return null;
  if (retune) return adjusting("cents", (was) => was + 100 * lift);
  return {
    dragged: (note) => ({ ...note, pitch: note.pitch + lift, key: note.key + lift }),
    drop: () => repitch(lift),
  };
}

/** @param {Point} from @returns {Drag} */
function inRuler(from) {
  const bars = from.y >= TOP - BARS && from.y < TOP ? (model.bars?.bars ?? []) : []; // among them, it takes whole ones
  return {
    move(to) {
      const [start, end] = [view.time(Math.min(from.x, to.x)), view.time(Math.max(from.x, to.x))];
      const touched = bars.filter((bar) => bar.end > start && bar.time < end);
      setLoop({ start: touched[0]?.time ?? start, end: touched.at(-1)?.end ?? end });
    },
    drop: () => player.loop && place(player.loop.start),
    click: () => place(view.time(from.x)),
  };
}

/** @param {Point} from @returns {Drag} */
function scrolling(from) {
  const { start, high } = view;
  return {
    move(to) {
      view.show(start - ((to.x - from.x) / view.width) * view.span, view.span);
      view.showPitches(high + (to.y - from.y) / view.row, view.keys);
    },
    click: () => model.select([]),
  };
}

/** @param {Point} from @returns {Drag} */
function drawing(from) {
  const key = Math.round(view.pitch(from.y));
  return {
    move(to) {
      gesture.outline = between({ x: from.x, y: view.y(key + 0.5) }, { x: to.x, y: view.y(key - 0.5) });
    },
    drop: (at) => add(model.partId, view.time(Math.min(from.x, at.x)), view.time(Math.max(from.x, at.x)), key),
  };
}

/** @param {Point} from @param {boolean} extend @returns {Drag} */
function framing(from, extend) {
  const kept = extend ? model.selected : [];
  return {
    move(to) {
      gesture.outline = between(from, to);
      model.select([...kept, ...notesIn(gesture.outline).filter((note) => model.audible(note.part))]);
    },
    click() {
      model.select(kept);
      place(view.time(from.x));
    },
  };
}

/** @param {Point} from @param {Note[]} notes All that lie there. @param {boolean} extend @returns {Drag} */
function onNote(from, notes, extend) {
  const chosen = notes.findIndex((note) => model.selection.has(note.id));
  const held = notes[Math.max(chosen, 0)];
  const time = view.time(from.x);
  model.select(chosen < 0 ? [...(extend ? model.selected : []), held] : model.selected, { time });
  return {
    move(to) {
      gesture.dragged = (outcomeOf(held, from, to, extend) ?? AT_REST).dragged;
    },
    drop: (at) => outcomeOf(held, from, at, extend)?.drop(),
    click() {
      const note = notes[(chosen + 1) % notes.length]; // another click reaches the one behind
      if (extend && chosen >= 0) return model.select(model.selected.filter((other) => other !== held));
      if (!extend) model.select([note], { time });
      if (!player.playing) player.seek(time);
      hear(note);
    },
  };
}

/** @param {PointerEvent} event */
function begin(event) {
  const [from, extend] = [pointOf(event), event.shiftKey || event.ctrlKey || event.metaKey];
  const notes = notesAt(from);
  if (event.button === 1 || from.x < LEFT) return scrolling(from);
  if (!amongNotes(from)) return inRuler(from);
  if (event.altKey) return drawing(from);
  if (notes.length) return onNote(from, notes, extend);
  return event.pointerType === "touch" ? scrolling(from) : framing(from, extend);
}

/** @param {PointerEvent} event */
function press(event) {
  if (event.button > 1 || !event.isPrimary) return;
  canvas.focus(); // now, so that a value being typed still goes to the notes that were selected
  const [from, drag, over] = [pointOf(event), begin(event), new AbortController()];
  let moved = false;
  /** @param {PointerEvent} next */
  const move = (next) => {
    const to = pointOf(next);
    moved ||= Math.hypot(to.x - from.x, to.y - from.y) > DRAG_PIXELS;
    if (moved) drag.move(to);
    announce("view");
  };
  canvas.setPointerCapture(event.pointerId);
  canvas.addEventListener("pointermove", move, over);
  canvas.addEventListener("pointerup", (last) => (moved ? drag.drop?.(pointOf(last)) : drag.click?.()), over);
  canvas.addEventListener("lostpointercapture", () => over.abort(), over);
  over.signal.addEventListener("abort", () => {
    Object.assign(gesture, AT_REST);
    announce("view");
  });
}

/** @param {WheelEvent} event */
function turn(event) {
  event.preventDefault();
  const [point, unit] = [pointOf(event), event.deltaMode ? LINE_PIXELS : 1];
  const [right, down] = [event.deltaX * unit, event.deltaY * unit];
  const factor = Math.exp(-down * WHEEL_ZOOM);
  if (event.altKey) {
    const pitch = view.pitch(point.y);
    view.showPitches(view.high, view.keys / factor);
    view.showPitches(pitch + (point.y - TOP) / view.row, view.keys);
  } else if (event.ctrlKey || event.metaKey) {
    view.show(...view.zoomed(factor, view.time(point.x))); // also a pinch on a trackpad
  } else {
    const sideways = event.shiftKey || point.y < TOP;
    view.show(view.start + ((right + (sideways ? down : 0)) / view.width) * view.span, view.span);
    if (!sideways && Math.abs(down) > Math.abs(right)) view.showPitches(view.high - down / view.row / 2, view.keys);
  }
}

export function startPointing() {
  canvas.addEventListener("pointerdown", press);
  canvas.addEventListener("wheel", turn, { passive: false });
  canvas.addEventListener("pointermove", (event) => {
    const point = pointOf(event);
    const [note] = notesAt(point);
    const over = !amongNotes(point) ? "col-resize" : note ? (isAtEnd(note, point) ? "e-resize" : "pointer") : "";
    canvas.style.cursor = point.x < LEFT ? "grab" : event.altKey ? "crosshair" : over;
  });
  canvas.addEventListener("dblclick", (event) => {
    const point = pointOf(event);
    const start = view.time(point.x);
    if (!amongNotes(point) || notesAt(point).length) return;
    add(model.partId, start, start + USUAL_SECONDS, Math.round(view.pitch(point.y)));
  });
}
