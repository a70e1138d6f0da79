// Moves the selection from note to note, and from one doubtful place to the next.

/** @import { Doubt, Note } from "./types.js" */
import { say } from "./dom.js";
import { goTo, hear, player, setLoop } from "./listening.js";
import { model, sounding } from "./model.js";
import { enqueueSelecting } from "./requests.js";
import { clock } from "./units.js";
import { view } from "./viewport.js";

const RUN_UP = 1; // s that are played before a doubtful place
/** @type {Doubt | null} */
let visited = null;

/**
 * Goes on from the last selected note, or from the one that an edit is about to select.
 * @param {(current: Note) => Note | undefined} next @param {boolean} extend
 */
function visit(next, extend) {
  const { choice } = model;
  const selection = () => {
    const notes = model.lookUp(choice.ids);
    const current = notes.at(-1);
    const note = current ? next(current) : atPlayhead();
    return note && [...(extend ? notes.filter((other) => other !== note) : []), note];
  };
  if (choice.pending) return void enqueueSelecting(async () => selection() ?? model.lookUp(choice.ids), arrive);
  const notes = selection();
  if (!notes) return;
  model.select(notes);
  arrive(notes);
}

/** @param {Note[]} notes */
function arrive(notes) {
  const note = notes.at(-1);
  if (!note) return;
  if (!player.playing) player.seek(note.start);
  view.reveal(note.start, sounding(note));
  hear(note);
}

/** @param {Note[]} notes @param {(note: Note) => number} distance */
function nearest(notes, distance) {
  return notes.length ? notes.reduce((best, note) => (distance(note) < distance(best) ? note : best)) : undefined;
}

/** @param {Note} note @param {number} time */
function gap(note, time) {
  return Math.max(note.start - time, time - note.end + 0.01, 0);
}

function atPlayhead() {
  return nearest(model.notes, (note) => gap(note, player.time) + (note.part === model.part ? 0 : 0.25));
}

/** To the next or the last note of the same part. @param {number} step @param {boolean} extend */
export function along(step, extend) {
  visit((current) => {
    const own = model.notes.filter((note) => note.part === current.part);
    return own[own.indexOf(current) + step];
  }, extend);
}

/** To the note above or below, in any part; failing one that sounds with it, to the nearest.
 * @param {number} step @param {boolean} extend */
export function across(step, extend) {
  visit((current) => {
    const middle = (current.start + current.end) / 2;
    const above = (/** @type {Note} */ note) => step * (note.pitch - current.pitch || note.id - current.id);
    const beyond = model.notes.filter((note) => above(note) > 0 && (note.part !== current.part || !gap(note, middle)));
    return nearest(beyond, (note) => 100 * gap(note, middle) + Math.abs(note.pitch - current.pitch));
  }, extend);
}

/** @param {number} step */
export function changePart(step) {
  model.choosePart((model.part + step + model.parts.length) % model.parts.length);
  say(`Current part: ${model.parts[model.part].name}`);
}

/** Doubts that start together still have an order. @param {Doubt} doubt */
function place(doubt) {
  return doubt.start + 1e-8 * (doubt.note ?? -1 - doubt.parts[0] - 64 * doubt.parts[1]);
}

/** From the playhead, or from the last one while the playhead is still there. @param {number} step */
export function nextDoubt(step) {
  const { time } = player;
  const here = visited && time > visited.start - 2 * RUN_UP && time < visited.end + RUN_UP ? visited : null;
  const from = here ? place(here) : time - step * 0.001;
  const doubts = model.doubts.toSorted((a, b) => step * (place(a) - place(b)));
  const doubt = doubts.find((other) => step * (place(other) - from) > 0) ?? doubts[0];
  const inside = (/** @type {Note} */ note) => note.start >= doubt.start && note.end <= doubt.end;
  const swapped = model.notes.filter((note) => note.doubtful && doubt.parts.includes(note.part) && inside(note));
  const notes = doubt.note === undefined ? swapped : model.lookUp([doubt.note]);
  visited = doubt;
  setLoop(null);
  goTo(doubt.start - RUN_UP);
  const parts = doubt.parts.map((part) => model.parts[part].id);
  model.select(notes, doubt.note === undefined ? { doubt: { start: doubt.start, parts } } : {});
  view.reveal(doubt.start, notes[0]?.pitch);
  const [first, second] = doubt.parts.map((part) => model.parts[part].name);
  const question = second
    ? `${first} and ${second} may be swapped. X swaps them from here on; C confirms them.`
    : "this note is hard to hear. Delete removes it; C confirms it.";
  say(`Doubt ${model.doubts.indexOf(doubt) + 1} of ${model.doubts.length}, at ${clock(doubt.start)}: ${question}`);
}
