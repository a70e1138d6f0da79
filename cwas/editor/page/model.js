// The result as the server last described it, and what the user has chosen in it.

/** @import { Bars, Doubt, Note, Part, Piece, Update } from "./types.js" */
import { waitForResult } from "./server.js";
import { clamp, noteName } from "./units.js";

export const RESIDUAL = -1; // in the place of a part
const PREVIEW = -1; // the revision of a fast result, which is being refined

/**
 * One act of selecting. A command holds on to it, and so acts on what the user meant, however late its turn comes.
 * @typedef {object} Choice
 * @property {number[]} ids Of the notes.
 * @property {boolean} [pending] Its notes are still being made by an edit.
 * @property {{start: number, end: number, pitch: number}} [sketch] What stands for them meanwhile.
 * @property {number} [time] Where the note was clicked.
 * @property {{start: number, parts: number[]}} [doubt] The possible swap that it shows, with the ids of the parts.
 */

/** @typedef {"notes" | "selection" | "switches" | "view"} Change */
const changes = new EventTarget();

/** @param {Change[]} kinds @param {() => void} listener */
export function on(kinds, listener) {
  for (const kind of kinds) changes.addEventListener(kind, listener);
}

/** @param {Change} kind */
export function announce(kind) {
  changes.dispatchEvent(new Event(kind));
}

class Model {
  revision = 0;
  /** @type {string | null} */ undo = null;
  /** @type {string | null} */ redo = null;
  /** @type {Part[]} */ parts = [];
  /** @type {Doubt[]} */ doubts = [];
  /** @type {Bars | null} */ bars = null;
  /** @type {Map<number, Note>} */ byId = new Map();
  /** @type {Note[]} In order of start. */ notes = [];
  /** @type {Set<number>} In the order in which they were chosen. */ selection = new Set();
  /** @type {Choice} */ choice = { ids: [] };
  placed = false; // whether the user has placed the playhead since that
  /** @type {Set<number>} The ids of parts, also of those that an undo may bring back. */ solo = new Set();
  /** @type {Set<number>} */ mute = new Set();
  part = 0; // the current one, which new notes and the keys for parts go to

  /** @param {Update} update @param {boolean} whole Whether it lists every note. */
  take(update, whole) {
    if (whole) this.byId.clear();
    for (const id of update.removed) this.byId.delete(id);
    for (const note of update.notes) this.byId.set(note.id, { ...this.byId.get(note.id), ...note });
    const current = this.partId;
    const { revision, undo, redo, parts, doubts } = update;
    Object.assign(this, { revision, undo, redo, parts, doubts });
    this.notes = [...this.byId.values()].sort((a, b) => a.start - b.start || a.pitch - b.pitch);
    this.selection = new Set([...this.selection].filter((id) => this.byId.has(id)));
    this.part = parts.some(({ id }) => id === current) ? this.indexOf(current) : clamp(this.part, 0, parts.length - 1);
    announce("notes");
  }

  get isPreview() {
    return this.revision === PREVIEW;
  }

  /** The parts that can have notes. */
  get players() {
    return this.parts.filter(({ drums }) => !drums);
  }

  /** The index of the drums, or −1. */
  get drums() {
    return this.parts.findIndex(({ drums }) => drums);
  }

  get partId() {
    return this.#idOf(this.part);
  }

  /** @param {number} part */
  #idOf(part) {
    return this.parts[part]?.id ?? RESIDUAL;
  }

  /** −1 if there is no such part any more. @param {number} id */
  indexOf(id) {
    return this.parts.findIndex((part) => part.id === id);
  }

  /** @param {Iterable<number>} ids */
  lookUp(ids) {
    return [...ids].flatMap((id) => this.byId.get(id) ?? []);
  }

  get selected() {
    return this.lookUp(this.selection);
  }

  get hasChosen() {
    return this.selection.size > 0 || Boolean(this.choice.pending);
  }

  /** @param {Note[]} notes @param {Partial<Choice>} details */
  select(notes, details = {}) {
    Object.assign(this, { choice: { ids: notes.map((note) => note.id), ...details }, placed: false });
    this.#show(notes);
  }

  /** Gives a pending choice its notes, and says whether it is still the user's. @param {Choice} choice @param {Note[]} notes */
  fulfil(choice, notes) {
    Object.assign(choice, { ids: notes.map((note) => note.id), pending: false, sketch: undefined });
    if (choice === this.choice) this.#show(notes);
    return choice === this.choice;
  }

  /** @param {Note[]} notes */
  #show(notes) {
    this.selection = new Set(notes.map((note) => note.id));
    this.choosePart(notes.at(-1)?.part ?? this.part);
  }

  /** @param {number} part */
  choosePart(part) {
    this.part = part;
    announce("selection");
  }

  /** @param {"solo" | "mute"} kind @param {number} part */
  flip(kind, part) {
    if (!this[kind].delete(this.#idOf(part))) this[kind].add(this.#idOf(part));
    announce("switches");
  }

  /** @param {"solo" | "mute"} kind @param {number} part */
  has(kind, part) {
    return this[kind].has(this.#idOf(part));
  }

  /** @param {number} part */
  audible(part) {
    const soloing = () => [...this.solo].some((id) => id === RESIDUAL || this.indexOf(id) >= 0);
    return !this.has("mute", part) && (this.has("solo", part) || !soloing());
  }

  /** The switches as the query of an address. */
  get switches() {
    return `solo=${[...this.solo]}&mute=${[...this.mute]}`;
  }
}

const first = await waitForResult();
/** @type {Piece} */
export const piece = first;
export const model = new Model();
model.take(first, true);

/** @param {number} part */
export function colour(part) {
  return part === RESIDUAL ? "#9aa3ad" : piece.colours[part % piece.colours.length];
}

/** The pitch at which a note sounds now. @param {Note} note */
export function sounding(note) {
  return note.pitch + note.cents / 100;
}

/** Its name now. A retuning by a quarter tone leaves that alone. @param {Note} note */
export function nameOf(note) {
  return noteName(note.key + Math.sign(note.cents) * Math.ceil(Math.abs(note.cents) / 100 - 0.5));
}

/** From the start of the first to the end of the last. @param {Note[]} notes */
export function extent(notes) {
  const start = notes.reduce((least, note) => Math.min(least, note.start), piece.duration);
  return { start: Math.max(start, 0), end: notes.reduce((most, note) => Math.max(most, note.end), 0) };
}
