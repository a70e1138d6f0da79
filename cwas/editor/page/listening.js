// Plays the mix that the server makes of the parts that are switched on, or one note alone.

/** @import { Note } from "./types.js" */
import { Player } from "../../view/player.js";
import { add, byId, complain, find, say } from "./dom.js";
import { announce, extent, model, on, piece } from "./model.js";
import { clamp, clock } from "./units.js";
import { canvas, view } from "./viewport.js";

const SPEEDS = [0.25, 0.35, 0.5, 0.65, 0.75, 0.85, 1];
const LOOP_SPARE = 0.1; // s around the notes of a loop, for their attack and release
const SHORTEST_LOOP = 0.15; // s

const PREPARED_NOTES = 8; // of a selection
const SETTLE_MS = 200; // for which a selection must stay

export const speed = find("speed", HTMLSelectElement);
const single = Object.assign(add(document.body, "audio"), { id: "single" });
const mix = {
  audio: Object.assign(add(document.body, "audio"), { id: "mix", preload: "auto" }),
  url: address(),
  span: [0, piece.duration],
};
export const player = new Player([mix], piece.duration);

// The revision makes it another address after each edit, of which the browser has nothing stored.
function address() {
  return `mix.wav?revision=${model.revision}&${model.switches}`;
}

export function startListening() {
  for (const factor of SPEEDS) speed.add(new Option(`${Math.round(100 * factor)}%`, "", false, factor === 1));
  speed.addEventListener("change", () => changeSpeed(0));
  // After the menu was used with the mouse, the arrow keys must choose notes again.
  speed.addEventListener("pointerdown", () => speed.addEventListener("change", () => canvas.focus(), { once: true }));
  on(["notes", "switches"], () => player.replace(mix, address()));
  on(["selection"], prepareSelection);
  player.addEventListener("change", () => {
    byId("play").textContent = player.playing ? "Pause" : "Play";
  });
  player.addEventListener("failure", () =>
    complain("The sound cannot be played. Check the sound output, and that cwas edit is still running."),
  );
}

let preparing = 0;

// Asking for a note makes the server take it out of its stem, so that a move or a gain is then heard at once.
function prepareSelection() {
  clearTimeout(preparing);
  const turn = setTimeout(async () => {
    for (const { id } of model.selected.slice(0, PREPARED_NOTES)) {
      if (turn === preparing) await fetch(`note/${id}.wav`, { headers: { Range: "bytes=0-0" } }).catch(() => {});
    }
  }, SETTLE_MS);
  preparing = turn;
}

export function togglePlaying() {
  single.pause();
  if (player.playing) return player.pause();
  if (mix.audio.error) player.replace(mix, address());
  const { loop, time } = player;
  if (loop && (time < loop.start || time >= loop.end)) player.seek(loop.start);
  player.play();
  view.reveal(player.time);
}

/** Puts the playhead where the user wants it. @param {number} time */
export function place(time) {
  player.seek(time);
  model.placed = true;
}

/** Likewise, and shows it. @param {number} time */
export function goTo(time) {
  place(time);
  view.reveal(player.time);
}

/** @param {number} steps */
export function changeSpeed(steps) {
  speed.selectedIndex = clamp(speed.selectedIndex + steps, 0, SPEEDS.length - 1);
  player.speed = single.defaultPlaybackRate = SPEEDS[speed.selectedIndex];
}

/** @param {{start: number, end: number} | null} stretch */
export function setLoop(stretch) {
  const loop = stretch && { start: Math.max(stretch.start, 0), end: Math.min(stretch.end, piece.duration) };
  player.loop = loop && loop.end - loop.start >= SHORTEST_LOOP ? loop : null;
  byId("loop").ariaPressed = String(Boolean(player.loop));
  announce("view");
}

// Loops the selected notes, else all that is in view.
export function toggleLoop() {
  const { start, end } = model.selection.size ? extent(model.selected) : view;
  setLoop(player.loop ? null : { start: start - LOOP_SPARE, end: end + LOOP_SPARE });
  if (player.loop) player.seek(player.loop.start);
  say(player.loop ? `Looping ${clock(player.loop.start)} to ${clock(player.loop.end)}` : "Loop off");
}

/** Plays a note alone, unless the piece is playing. @param {Note | undefined} note */
export function hear(note) {
  if (!note || player.playing) return;
  single.src = `note/${note.id}.wav?revision=${model.revision}`;
  single.play().catch(() => {}); // the next note has overtaken it
}
