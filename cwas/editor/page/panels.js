// The list of parts, and the panel of the selected notes.

/** @import { Note } from "./types.js" */
import { add, byId, find } from "./dom.js";
import { colour, extent, model, nameOf, on, piece, RESIDUAL, sounding } from "./model.js";
import { adjust, move } from "./note_edits.js";
import { editPart } from "./part_edits.js";
import { KINDS, QUALITIES, shown } from "./qualities.js";
import { clock, counted, parsePitch, signed } from "./units.js";

const NAMED_PARTS = 3; // with more, the buttons that move notes show numbers alone
const NUMBERED_PARTS = 9; // as many as there are keys for

/** @type {{part: number, row: HTMLElement, facts: HTMLElement, solo: HTMLElement, mute: HTMLElement}[]} */
let rows = [];
let built = ""; // the parts that the rows and buttons stand for
let typing = false; // in a field, which must then keep its text

/** @param {Element} parent @param {number} part */
function addBadge(parent, part) {
  add(parent, "span", part === RESIDUAL ? "R" : String(part + 1), "badge").style.setProperty("--colour", colour(part));
}

/** @param {number} part @param {string} name */
function addRow(part, name) {
  const row = add(byId("parts"), "li");
  const label = Object.assign(add(row, part === RESIDUAL ? "span" : "button", "", "name"), { title: name });
  addBadge(label, part);
  const words = add(label, "span", "", "words");
  add(words, "b", name);
  const facts = add(words, "small", "in no part");
  if (part !== RESIDUAL) {
    label.addEventListener("click", () => model.choosePart(part));
    label.addEventListener("dblclick", editPart);
  }
  const [solo, mute] = /** @type {const} */ (["solo", "mute"]).map((kind) => {
    const words = `${kind === "solo" ? "Solo" : "Mute"} ${name}`;
    const button = Object.assign(add(row, "button", words[0], "icon"), { ariaLabel: words, title: words });
    button.addEventListener("click", () => model.flip(kind, part));
    return button;
  });
  return { part, row, facts, solo, mute };
}

function buildParts() {
  byId("parts").replaceChildren();
  rows = [...model.parts.map(({ name }, part) => addRow(part, name)), addRow(RESIDUAL, "Residual")];

  const place = byId("destinations");
  place.replaceChildren();
  for (const [part, { name, drums }] of model.parts.slice(0, NUMBERED_PARTS).entries()) {
    if (drums) continue;
    const button = Object.assign(add(place, "button"), {
      ariaLabel: `Move to ${name}`,
      title: `${name} (${part + 1})`,
    });
    addBadge(button, part);
    if (model.players.length <= NAMED_PARTS) add(button, "span", name, "words");
    button.addEventListener("click", () => move(part));
  }
  if (model.parts.length > NUMBERED_PARTS) add(place, "button", "Other…").dataset.command = "move";
}

// Buttons stay if they can: one that is replaced between press and release loses the click, and the focus.
function updateParts() {
  const wanted = JSON.stringify(model.parts);
  if (wanted !== built) buildParts();
  built = wanted;
  const counts = model.parts.map(() => 0);
  for (const note of model.notes) counts[note.part]++;
  for (const [part, { name, instrument, drums, quality, doubt }] of model.parts.entries()) {
    const played = instrument && instrument !== name.toLowerCase() ? `${instrument}, ` : "";
    rows[part].facts.textContent =
      played + (drums ? "unpitched" : counted(counts[part], "note")) + (quality ? `, ${quality}` : "");
    rows[part].facts.title = doubt ?? "";
  }
  byId("doubts").textContent = model.doubts.length ? `Next doubt (${model.doubts.length})` : "No doubts";
}

function showParts() {
  for (const { part, row, solo, mute } of rows) {
    row.ariaCurrent = String(part === model.part);
    row.classList.toggle("silent", !model.audible(part));
    solo.ariaPressed = String(model.has("solo", part));
    mute.ariaPressed = String(model.has("mute", part));
  }
}

/** @param {Note[]} notes */
function described(notes) {
  if (model.choice.sketch) return "Adding a note…";
  if (!notes.length) return "Click a note to hear it. Drag to select several. ? lists all keys.";
  const { start, end } = extent(notes);
  const parts = [...new Set(notes.map((note) => note.part))].map((part) => model.parts[part].name).join(", ");
  const cents = signed(Math.round(100 * (sounding(notes[0]) - parsePitch(nameOf(notes[0])))));
  const what = notes.length > 1 ? counted(notes.length, "note") : `${nameOf(notes[0])} ${cents} cents`;
  const doubt = notes.some((note) => note.doubtful) ? " · doubtful" : "";
  return `${what} · ${parts} · ${clock(start, 2)} to ${clock(end, 2)}${doubt}`;
}

function showSelection() {
  const notes = model.selected;
  Object.assign(byId("selection"), { textContent: described(notes), className: notes.length ? "" : "empty" });
  byId("silence").ariaPressed = String(notes.length > 0 && notes.every((note) => note.gain === null));
  for (const button of byId("destinations").querySelectorAll("button")) button.disabled = !model.hasChosen;
  for (const kind of typing ? [] : KINDS) {
    const [value = null, ...others] = new Set(notes.map((note) => note[kind]));
    Object.assign(find(kind, HTMLInputElement), {
      value: value === null || others.length ? "" : shown(kind, value),
      disabled: !notes.length,
    });
  }
}

export function startPanels() {
  on(["notes"], updateParts);
  on(["notes", "selection", "switches"], showParts);
  on(["notes", "selection"], showSelection);
  for (const kind of KINDS) {
    const field = find(kind, HTMLInputElement);
    [field.min, field.max] = piece.ranges[kind].map((end) => String(shown(kind, end)));
    for (const type of ["input", "change", "blur"]) {
      field.addEventListener(type, () => {
        typing = type === "input";
      });
    }
    field.addEventListener("change", () => {
      const value = field.valueAsNumber;
      if (Number.isFinite(value)) adjust(kind, () => value / QUALITIES[kind].scale);
    });
  }
}
