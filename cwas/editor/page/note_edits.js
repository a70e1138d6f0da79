// What the user can do to the selected notes. Each edit keeps the choice that held when it was asked for.

/** @import { Field } from "./dialogs.js" */
/** @import { Note, Quality } from "./types.js" */
import { ask } from "./dialogs.js";
import { say } from "./dom.js";
import { hear, player } from "./listening.js";
import { model, nameOf, piece, sounding } from "./model.js";
import { located, partField } from "./part_edits.js";
import { allowed, QUALITIES, written } from "./qualities.js";
import { enqueue, enqueueSelecting, send } from "./requests.js";
import { clock, counted, hertz, noteName, parsePitch, parseTime } from "./units.js";
import { view } from "./viewport.js";

export const USUAL_SECONDS = 0.5; // of a new note
const SHORTEST = 1.5 * piece.limits.shortest; // s of a new note, and that a split leaves on each side
const LONGEST_GAP = 1; // s between notes that can have been played as one
const RANGE = `${noteName(Math.ceil(piece.limits.low))} to ${noteName(Math.floor(piece.limits.high))}`;

/** @param {(notes: Note[], ids: number[]) => Promise<void>} work */
function withSelection(work, choice = model.choice) {
  return enqueue(async () => {
    const notes = model.lookUp(choice.ids);
    const ids = notes.map((note) => note.id);
    if (notes.length) await work(notes, ids);
    else say("Nothing was done: the selected notes are gone");
  });
}

/** @param {number} pitch */
function isPlayable(pitch) {
  return pitch >= piece.limits.low && pitch <= piece.limits.high;
}

/** @param {Note[]} notes */
function named(notes) {
  return notes.length === 1 ? nameOf(notes[0]) : counted(notes.length, "note");
}

/** Lets the user hear what became of a single note that is still selected. @param {number[]} ids */
function hearAgain(ids) {
  if (ids.length === 1 && model.selection.has(ids[0])) hear(model.byId.get(ids[0]));
}

/** @param {() => number} destination Gives the part's index, once it is this edit's turn. */
function moveTo(destination, choice = model.choice) {
  return withSelection(async (notes, ids) => {
    const part = destination();
    await send("move_notes", { notes: ids, part });
    if (model.choice === choice) model.choosePart(part);
    const verb = notes.every((note) => note.part === part) ? "Confirmed" : "Moved";
    say(`${verb} ${named(notes)} ${verb === "Moved" ? "to" : "in"} ${model.parts[part].name}`);
  }, choice);
}

/** To the part that has this index now, or else gets it by an edit that is under way. @param {number} part */
export function move(part) {
  const id = model.parts[part]?.id;
  moveTo(() => {
    if (id === undefined && part >= model.parts.length) throw new Error(`There is no part ${part + 1}.`);
    return id === undefined ? part : located(id);
  });
}

export function askWhereToMove() {
  const { choice } = model;
  const title = `Move ${choice.pending ? "the new note" : named(model.selected)}`;
  ask(title, "Move", [partField("Part", model.partId)], ([id]) => moveTo(() => located(id), choice));
}

export function confirm() {
  withSelection(async (notes) => {
    for (const part of new Set(notes.map((note) => note.part))) {
      await send("move_notes", { notes: notes.filter((note) => note.part === part).map((note) => note.id), part });
    }
    say(`Confirmed ${named(notes)}`);
  });
}

/** @param {number} id Of the part. @param {number} start @param {number} end @param {number} pitch */
export function add(id, start, end, pitch) {
  const first = !model.players.length;
  const work = async () => {
    if (!isPlayable(pitch)) throw new Error(`A note must lie from ${RANGE}.`);
    if (Math.min(end, piece.duration) - start < SHORTEST) throw new Error("That is too short for a note.");
    if (!model.players.length) await send("add_part", { name: `part ${model.parts.length + 1}` });
    const part = located(first ? model.players[0].id : id);
    const notes = await send("add_note", { part, start, end, hz: hertz(pitch) });
    say(`Added ${named(notes)} to ${model.parts[part].name}`);
    return notes;
  };
  /** @param {Note[]} notes */
  const show = ([note]) => {
    view.reveal(start, pitch);
    hear(note);
  };
  return enqueueSelecting(work, show, { start, end, pitch });
}

export function askWhatToAdd() {
  const { start, end } = player.loop ?? { start: player.time, end: player.time + USUAL_SECONDS };
  const latest = piece.duration - SHORTEST;
  const unreadable = (/** @type {string} */ time) => Number.isNaN(parseTime(time)) && "Write a time as 83.5 or 1:23.5.";
  /** @type {Field[]} */
  const fields = [
    {
      label: "Note",
      value: noteName(model.selected.at(-1)?.key ?? 60),
      check: (note) => !isPlayable(parsePitch(note)) && `Give a note from ${RANGE}, such as F#4 or Bb2.`,
    },
    {
      label: "Start",
      value: clock(start, 2),
      check: (time) =>
        unreadable(time) || (parseTime(time) > latest && `The recording ends at ${clock(piece.duration, 2)}.`),
    },
    {
      label: "End",
      value: clock(Math.min(end, piece.duration), 2),
      check: (time, [, from]) =>
        unreadable(time) || (parseTime(time) - parseTime(from) < SHORTEST && "The note must end after it starts."),
    },
    ...(model.players.length ? [partField("Part", model.partId)] : []),
  ];
  /** @param {string[]} values */
  const accept = ([note, from, to, id]) => add(Number(id), parseTime(from), parseTime(to), parsePitch(note));
  ask("Add a note that cwas missed", "Add", fields, accept, "Quicker: draw it in the piano roll, with Alt (⌥) held.");
}

export function remove() {
  withSelection(async (notes, ids) => {
    await send("delete_notes", { notes: ids });
    say(`Deleted ${named(notes)}. The sound went to the other notes and the residual; to silence it, mute instead.`);
  });
}

// At the playhead or where the note was clicked, whichever lies in it, else in the middle. A playhead that runs on by
// itself comes second.
export function split() {
  const { choice } = model;
  const places = player.playing && !model.placed ? [choice.time, player.time] : [player.time, choice.time];
  enqueueSelecting(async () => {
    const [note, other] = model.lookUp(choice.ids);
    if (!note || other) throw new Error("Select one note to split.");
    const [start, end] = [note.start + note.stretch * SHORTEST, note.end - note.stretch * SHORTEST];
    if (start > end) throw new Error(`${named([note])} is too short to split.`);
    const time = places.find((at) => at !== undefined && at > start && at < end) ?? (start + end) / 2;
    const halves = await send("split_note", { note: note.id, time });
    say(`Split ${named([note])} at ${clock(time, 2)}`);
    return halves.slice(-1);
  });
}

export function join() {
  const { choice } = model;
  enqueueSelecting(async () => {
    const notes = model.lookUp(choice.ids).sort((a, b) => a.start - b.start);
    if (notes.length < 2) throw new Error("Select two notes or more to join.");
    if (notes.some((note) => note.part !== notes[0].part)) {
      throw new Error("These notes are in different parts. If they are one note, move them to one part first.");
    }
    let { end } = notes[0];
    for (const note of notes) {
      const gap = note.start - end;
      if (gap > LONGEST_GAP) throw new Error(`These notes lie ${gap.toFixed(1)} s apart, too far to be one.`);
      end = Math.max(end, note.end);
    }
    const joined = await send("join_notes", { notes: notes.map((note) => note.id) });
    say(`Joined ${named(notes)}`);
    return joined;
  });
}

/** @param {number} semitones */
export function repitch(semitones) {
  withSelection(async (notes, ids) => {
    if (!notes.every((note) => isPlayable(note.pitch + semitones))) throw new Error(`A note must lie from ${RANGE}.`);
    await send("repitch_notes", { notes: ids, semitones });
    const after = model.lookUp(ids);
    view.revealPitch(sounding(after[0]));
    hearAgain(ids);
    say(ids.length === 1 ? `${named(notes)} is now taken as ${named(after)}` : `Re-pitched ${named(notes)}`);
  });
}

/**
 * Sets a quality of each selected note, from what it has.
 * @param {Quality} kind @param {(value: number) => number} next
 */
export function adjust(kind, next) {
  const { edit, argument, done } = QUALITIES[kind];
  return withSelection(async (notes, ids) => {
    const wanted = (/** @type {Note} */ note) => allowed(note, kind, next(note[kind] ?? 0));
    const values = new Set(notes.map(wanted));
    for (const value of values) {
      const alike = notes.filter((note) => wanted(note) === value).map((note) => note.id);
      await send(edit, { notes: alike, [argument]: value });
    }
    const [first] = model.lookUp(ids);
    if (kind === "cents") view.revealPitch(sounding(first));
    hearAgain(ids);
    say(`${done} ${named(notes)}${values.size === 1 ? `: ${written(kind, wanted(notes[0]))}` : ""}`);
  });
}

export function toggleSilence() {
  withSelection(async (notes, ids) => {
    const muted = notes.every((note) => note.gain === null);
    await send("set_gain", { notes: ids, gain_db: muted ? 0 : null });
    say(`${muted ? "Unmuted" : "Muted"} ${named(notes)}`);
  });
}
