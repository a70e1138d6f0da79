// Times and pitches as musicians write them.

const NAMES = ["C", "C#", "D", "D#", "E", "F", "F#", "G", "G#", "A", "A#", "B"];

/** @param {number} seconds @param {number} digits */
export function clock(seconds, digits = 1) {
  const rounded = Number(Math.max(seconds, 0).toFixed(digits));
  return `${Math.floor(rounded / 60)}:${(rounded % 60).toFixed(digits).padStart(digits ? digits + 3 : 2, "0")}`;
}

/** From "83.5" or "1:23.5", also with a decimal comma; else NaN. @param {string} text */
export function parseTime(text) {
  if (!/^(\d+:){0,2}\d+([.,]\d*)?$/.test(text)) return Number.NaN;
  return text
    .replace(",", ".")
    .split(":")
    .reduce((total, piece) => 60 * total + Number(piece), 0);
}

/** @param {number} pitch */
export function noteName(pitch) {
  const key = Math.round(pitch);
  return `${NAMES[key % 12]}${Math.floor(key / 12) - 1}`;
}

/** From "C#4" or "Bb2"; else NaN. @param {string} text */
export function parsePitch(text) {
  const [, letter, sign, octave] = text.match(/^([a-g])([#b]?)(\d)$/i) ?? ["", "", "", "NaN"];
  return 12 * (Number(octave) + 1) + NAMES.indexOf(letter.toUpperCase()) + (sign === "#" ? 1 : sign ? -1 : 0);
}

/** @param {number} pitch */
export function hertz(pitch) {
  return 440 * 2 ** ((pitch - 69) / 12);
}

/** @param {number} value */
export function signed(value) {
  return `${value < 0 ? "−" : "+"}${Number(Math.abs(value).toFixed(1))}`;
}

/** @param {number} count @param {string} thing */
export function counted(count, thing) {
  return `${count} ${thing}${count === 1 ? "" : "s"}`;
}

/** A message of the server's, with a capital and a full stop. @param {string} text */
export function sentence(text) {
  // One that begins with the name of a file keeps that as it is.
  return (/^\S*[./\\]/.test(text) ? text : text[0].toUpperCase() + text.slice(1)).replace(/\.?$/, ".");
}

/** @param {number} value @param {number} low @param {number} high */
export function clamp(value, low, high) {
  return Math.max(low, Math.min(value, high));
}
