// What can be changed in the sound of a note: the edit for each quality, and how its value is written.

/** @import { Note, Quality } from "./types.js" */
import { piece } from "./model.js";
import { clamp, signed } from "./units.js";

/**
 * @typedef {object} Entry
 * @property {string} edit
 * @property {string} argument
 * @property {number} recorded The value that changes nothing.
 * @property {number} scale From the edit's unit to that of the page.
 * @property {string} unit
 * @property {string} done Begins the message.
 * @property {string} [word] Names it in the piano roll, where the unit does not.
 */

const FACTOR = { argument: "factor", recorded: 1, scale: 100, unit: "%" };

/** @type {Record<Quality, Entry>} */
export const QUALITIES = {
  gain: { edit: "set_gain", argument: "gain_db", recorded: 0, scale: 1, unit: " dB", done: "Set the gain of" },
  cents: { edit: "retune_notes", argument: "cents", recorded: 0, scale: 1, unit: " cents", done: "Retuned" },
  delay: { edit: "delay_notes", argument: "seconds", recorded: 0, scale: 1000, unit: " ms", done: "Set the delay of" },
  stretch: { ...FACTOR, edit: "stretch_notes", done: "Set the length of", word: "length" },
  vibrato: { ...FACTOR, edit: "scale_vibrato", done: "Set the vibrato of", word: "vibrato" },
  drift: { ...FACTOR, edit: "scale_drift", done: "Set the drift of", word: "drift" },
};
export const KINDS = /** @type {Quality[]} */ (Object.keys(QUALITIES));

/** In the unit of the page. @param {Quality} kind @param {number} value */
export function shown(kind, value) {
  return Number((value * QUALITIES[kind].scale).toFixed(1));
}

/** With its unit. @param {Quality} kind @param {number} value */
export function written(kind, value) {
  return `${QUALITIES[kind].recorded ? shown(kind, value) : signed(shown(kind, value))}${QUALITIES[kind].unit}`;
}

/**
 * The nearest value that is in range, and leaves the note inside the recording.
 * @param {Note} note @param {Quality} kind @param {number} value
 */
export function allowed(note, kind, value) {
  const [start, end] = note.recorded;
  const room = Math.max(piece.duration, end) - note.end;
  const [low, high] = piece.ranges[kind];
  const rounded = Number(value.toFixed(4)); // so that a step up and a step down cancel
  if (kind === "delay") return clamp(rounded, -Math.max(start, 0), note.delay + room);
  return clamp(rounded, low, kind === "stretch" ? Math.min(high, note.stretch + room / (end - start)) : high);
}

/** A few words for each way in which a note differs from the recording. @param {Note} note */
export function differences(note) {
  return KINDS.filter((kind) => note[kind] !== QUALITIES[kind].recorded).map((kind) => {
    const [value, { word }] = [note[kind], QUALITIES[kind]];
    return value === null ? "muted" : `${word ? `${word} ` : ""}${written(kind, value).replace(" cents", "¢")}`;
  });
}
