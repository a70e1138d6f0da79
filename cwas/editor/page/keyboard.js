// Ties the commands to keys and buttons, and lists them.

/** @import { Command } from "./commands.js" */
import { SECTIONS } from "./commands.js";
import { isAsking, show } from "./dialogs.js";
import { add, say } from "./dom.js";
import { asShown, keyName } from "./key_names.js";
import { model, on } from "./model.js";
import { EDIT_NAMES } from "./part_edits.js";
import { canvas } from "./viewport.js";

const MOUSE = [
  ["Select and hear a note", "Click"],
  ["Select several", "Drag, or Shift+click"],
  ["Re-pitch", "Drag up or down"],
  ["Retune by semitones", "Shift+drag up or down"],
  ["Move in time", "Drag sideways"],
  ["Lengthen or shorten", "Drag the note's end"],
  ["Add a note", "Alt+drag, double-click"],
  ["Loop a stretch", "Drag in the ruler"],
  ["Loop whole bars", "Drag over their numbers"],
  ["Scroll in time", "Shift+wheel"],
  ["Zoom time, rows", "Ctrl+wheel, Alt+wheel"],
  ["Name and instrument", "Double-click the part"],
];

/** @type {Record<string, Command>} */
const COMMANDS = Object.assign(
  { keys: { keys: ["?"], does: "List the keys", run: listKeys } },
  ...Object.values(SECTIONS),
);

/** @param {Command} command @param {number} key */
function run(command, key) {
  if (command.needs?.hint && !command.needs.met()) say(command.needs.hint);
  else command.run(key);
}

/** @param {KeyboardEvent} event */
function onKey(event) {
  const [name, target] = [keyName(event), event.target];
  if (isAsking() || !(target instanceof Element)) return;
  // Keys that the focused control uses stay its own.
  if (target.matches("input, select")) {
    if (name === "Escape" || (name === "Enter" && target.matches("input"))) canvas.focus();
    if (target.matches("input") || /^(Enter|Escape|[←→↑↓])$/.test(name)) return;
  }
  if (target.matches("button") && (name === "Space" || name === "Enter")) return;
  const command = Object.values(COMMANDS).find(({ keys }) => keys.includes(name));
  if (!command) return;
  event.preventDefault();
  if (target.matches("select")) canvas.focus(); // Firefox would open it when Space comes up
  run(command, command.keys.indexOf(name));
}

function listKeys() {
  const sheet = add(show("Keys and mouse"), "div", "", "keys");
  /** @param {string} title @param {[string, string[]][]} rows */
  const list = (title, rows) => {
    const section = add(sheet, "section");
    add(section, "h3", title);
    for (const [does, keys] of rows) {
      const row = add(section, "div");
      add(row, "span", does);
      const cell = add(row, "span");
      for (const key of keys.length > 2 ? [`${keys[0]} … ${keys.at(-1)}`] : keys)
        add(cell, "kbd", asShown(key)).after(" ");
    }
  };
  for (const [title, commands] of Object.entries(SECTIONS)) {
    list(
      title,
      Object.values(commands).map(({ does, keys }) => [does, keys]),
    );
  }
  list(
    "Mouse",
    MOUSE.map(([does, how]) => [does, [how]]),
  );
}

function updateButtons() {
  for (const button of document.querySelectorAll("button")) {
    const name = button.dataset.command;
    if (!name) continue;
    const { keys, does, needs } = COMMANDS[name];
    const step = name === "undo" || name === "redo" ? model[name] : "";
    button.disabled = step === null || !(needs?.met() ?? true);
    button.title = `${does}${step ? ` ${EDIT_NAMES[step]}` : ""} (${keys.map(asShown).join(", ")})`;
  }
}

export function startCommands() {
  document.addEventListener("keydown", onKey);
  document.addEventListener("click", (event) => {
    const button = event.target instanceof Element ? event.target.closest("button") : null;
    // After the mouse, Space must play rather than press the button again.
    if (button && event.detail && !isAsking()) canvas.focus();
    if (button?.dataset.command) run(COMMANDS[button.dataset.command], 0);
  });
  on(["notes", "selection"], updateButtons);
}
