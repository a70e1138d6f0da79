// Everything that the user can ask for. The keys, the buttons and the list of keys are all made from this table.

/** @import { Quality } from "./types.js" */
import { askAboutBars } from "./bars.js";
import { NOT_YET } from "./dialogs.js";
import { dismiss } from "./dom.js";
import { askWhatToExport } from "./exporting.js";
import { changeSpeed, goTo, hear, player, toggleLoop, togglePlaying } from "./listening.js";
import { model, piece } from "./model.js";
import { across, along, changePart, nextDoubt } from "./navigation.js";
import * as notes from "./note_edits.js";
import * as parts from "./part_edits.js";
import { view } from "./viewport.js";

/**
 * @typedef {object} Command
 * @property {string[]} keys Ctrl stands for ⌘ too.
 * @property {string} does
 * @property {(key: number) => unknown} run Gets the index of the key that was pressed; 0 from a button.
 * @property {{met: () => boolean, hint?: string}} [needs] Without a hint, it only disables the button.
 */

const SOME = { met: () => model.hasChosen, hint: "Select a note first" };
const ONE = { met: () => model.selection.size === 1 || Boolean(model.choice.pending), hint: "Select one note first" };
const SEVERAL = {
  met: () => model.selection.size > 1 || Boolean(model.choice.pending),
  hint: "Select two notes or more first",
};
const PART = { met: () => model.parts.length > 0, hint: "There are no parts yet" };
const PARTS = { met: () => model.players.length > 1, hint: "There must be two pitched parts or more" };
const DOUBTS = { met: () => model.doubts.length > 0, hint: "No doubtful places are left" };
// The server judges the key, which may come while the move is still under way.
const MARKS = { met: () => model.notes.some((note) => note.marked) };
const REFINED = { met: () => !model.isPreview, hint: NOT_YET };

/** @param {string[]} keys @param {string} does @param {Command["run"]} run @param {Command["needs"]} [needs] */
function command(keys, does, run, needs) {
  return { keys, does, run, needs };
}

/** −1 for the first of two keys, and 1 for the second. @param {number} key */
function sign(key) {
  return key % 2 ? 1 : -1;
}

/**
 * A key raises a quality by a step, and lowers it with Shift.
 * @param {string} letter @param {string} does @param {Quality} kind @param {number} step
 */
function stepping(letter, does, kind, step) {
  return command([letter, `Shift+${letter}`], does, (key) => notes.adjust(kind, (was) => was - sign(key) * step), SOME);
}

/** @param {number} factor */
function zoom(factor) {
  const inView = player.time >= view.start && player.time <= view.end;
  view.glide(...view.zoomed(factor, inView ? player.time : view.start + view.span / 2));
}

/** @param {number} factor */
function zoomPitches(factor) {
  view.showPitches(view.high - (view.keys * (1 - 1 / factor)) / 2, view.keys / factor);
}

/** @param {number} step */
function turnPage(step) {
  const { start, span } = view.goal ?? view;
  view.glide(start + 0.8 * step * span, span);
}

function fit() {
  view.fitPitches();
  view.glide(0, piece.duration);
}

function hearAlone() {
  if (player.playing) player.pause();
  hear(model.selected.at(-1));
}

/** @param {number} part */
function moveOrChoose(part) {
  if (model.hasChosen) notes.move(part);
  else if (part < model.parts.length) changePart(part - model.part);
}

/** @type {Record<string, Record<string, Command>>} */
export const SECTIONS = {
  Listen: {
    play: command(["Space"], "Play or pause", togglePlaying),
    start: command(["Home", "End"], "To the start, the end", (key) => goTo(key * piece.duration)),
    nudge: command([",", "."], "Playhead back, forward", (key) => goTo(player.time + (sign(key) * view.span) / 100)),
    loop: command(["L"], "Loop the selection, or the view", toggleLoop),
    speed: command(["[", "]"], "Slower, faster", (key) => changeSpeed(sign(key))),
    hear: command(["Enter"], "Hear the note alone", hearAlone, SOME),
    solo: command(["O"], "Solo the current part", () => model.flip("solo", model.part), PART),
    mute: command(["U"], "Mute the current part", () => model.flip("mute", model.part), PART),
  },
  Look: {
    zoomIn: command(["+", "="], "Zoom in", () => zoom(2)),
    zoomOut: command(["-"], "Zoom out", () => zoom(0.5)),
    rows: command(["Z", "Shift+Z"], "Taller, flatter rows", (key) => zoomPitches(1.4 ** -sign(key))),
    fit: command(["0"], "Show the whole piece", fit),
    page: command(["PageUp", "PageDown"], "Scroll", (key) => turnPage(sign(key))),
  },
  Select: {
    nextDoubt: command(["N", "Shift+N"], "Next, previous doubt", (key) => nextDoubt(-sign(key)), DOUBTS),
    along: command(["←", "→"], "Previous, next note of the part", (key) => along(sign(key), false)),
    across: command(["↓", "↑"], "Note below, above", (key) => across(sign(key), false)),
    alongToo: command(["Shift+←", "Shift+→"], "Add the next", (key) => along(sign(key), true)),
    acrossToo: command(["Shift+↓", "Shift+↑"], "Add below, above", (key) => across(sign(key), true)),
    all: command(["Ctrl+A"], "All notes heard in view", () =>
      model.select(view.visible().filter((note) => model.audible(note.part))),
    ),
    none: command(["Escape"], "None, or close a message", () => dismiss() || model.select([])),
    part: command(["P", "Shift+P"], "Next, previous part", (key) => changePart(-sign(key)), PART),
  },
  "Correct parts": {
    moveTo: command([..."123456789"], "Move notes to that part", moveOrChoose),
    move: command(["V"], "Move notes to any part", notes.askWhereToMove, SOME),
    confirm: command(["C"], "Confirm notes as they are", notes.confirm, SOME),
    swap: command(["X"], "Swap two parts from here on", parts.swap, PARTS),
    apply: command(["R"], "Apply moves to the rest", parts.applyToRest, MARKS),
    addPart: command(["Shift+A"], "Add a part", parts.addPart),
    rename: command(["F2"], "The part's name and instrument", parts.editPart, PART),
    merge: command(["Shift+J"], "Merge two parts", parts.merge, PARTS),
  },
  "Correct notes": {
    add: command(["A"], "Add a missed note", notes.askWhatToAdd),
    remove: command(["Delete", "Backspace"], "Delete", notes.remove, SOME),
    split: command(["S"], "Split at the click or the playhead", notes.split, ONE),
    join: command(["J"], "Join", notes.join, SEVERAL),
    higher: command(["Alt+↑"], "Re-pitch a semitone up", () => notes.repitch(1), SOME),
    lower: command(["Alt+↓"], "Re-pitch a semitone down", () => notes.repitch(-1), SOME),
    octave: command(["Alt+Shift+↓", "Alt+Shift+↑"], "An octave", (key) => notes.repitch(12 * sign(key)), SOME),
    bars: command(["B"], "Correct the metre, tempo or key", askAboutBars, REFINED),
  },
  "Change the music": {
    gain: stepping("G", "1 dB louder, softer", "gain", 1),
    retune: stepping("T", "5 cents higher, lower", "cents", 5),
    transpose: stepping("I", "A semitone higher, lower", "cents", 100),
    delay: stepping("D", "10 ms later, earlier", "delay", 0.01),
    stretch: stepping("H", "Hold 10% longer, shorter", "stretch", 0.1),
    vibrato: stepping("W", "Wider, narrower vibrato", "vibrato", 0.25),
    drift: stepping("F", "More, less drift", "drift", 0.25),
    silence: command(["M"], "Mute or unmute notes", notes.toggleSilence, SOME),
  },
  Keep: {
    undo: command(["Ctrl+Z"], "Undo", () => parts.travel("undo")),
    redo: command(["Ctrl+Shift+Z", "Ctrl+Y"], "Redo", () => parts.travel("redo")),
    export: command(["E"], "Export sound, MIDI or sheet music", askWhatToExport, REFINED),
  },
};
