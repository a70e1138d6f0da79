// What the user can do to whole parts, and to the history. A part is held by its id until its edit is sent, since an
// edit that is under way, or one in another tab, may change its number.

/** @import { Field } from "./dialogs.js" */
import { ask, isAsking } from "./dialogs.js";
import { say } from "./dom.js";
import { player } from "./listening.js";
import { extent, model, piece } from "./model.js";
import { enqueue, isLast, send } from "./requests.js";
import { clock, counted } from "./units.js";
import { view } from "./viewport.js";

const GONE = "That part is gone: it was merged into another, or its adding was undone.";
const NEAR_DOUBT = 1.1; // s before a doubtful place, from which a swap is likely to be about it

/** @type {Record<string, string>} */
export const EDIT_NAMES = {
  move_notes: "moving notes",
  swap_parts: "swapping parts",
  add_part: "adding a part",
  rename_part: "renaming a part",
  set_instrument: "changing an instrument",
  merge_parts: "merging parts",
  apply_to_rest: "applying to the rest",
  add_note: "adding a note",
  delete_notes: "deleting notes",
  split_note: "splitting a note",
  join_notes: "joining notes",
  repitch_notes: "re-pitching notes",
  set_gain: "setting a gain",
  retune_notes: "retuning notes",
  delay_notes: "moving notes in time",
  stretch_notes: "changing a length",
  scale_vibrato: "changing a vibrato",
  scale_drift: "changing a drift",
};

/** The index that a part has by now. @param {number | string} id */
export function located(id) {
  const index = model.indexOf(Number(id));
  if (index < 0) throw new Error(GONE);
  return index;
}

/** A choice of a pitched part, by its id. @param {string} label @param {number} value @returns {Field} */
export function partField(label, value) {
  return {
    label,
    value: model.parts[model.indexOf(value)]?.drums ? model.players[0].id : value,
    choices: () => model.players.map(({ id, name }) => [id, `${model.indexOf(id) + 1}: ${name}`]),
    check: (id) => (id === "" || model.indexOf(Number(id)) < 0) && GONE,
  };
}

/** @param {string[]} labels @param {number[]} ids Failing two, the current part and its neighbour. */
function twoParts(labels, ids = []) {
  const players = model.players.map(({ id }) => id);
  const current = Math.max(players.indexOf(model.partId), 0);
  const usual = [players[current], players[current + 1] ?? players[current - 1]];
  const [first, second] = (ids.length === 2 ? ids : usual).map((id, n) => partField(labels[n], id));
  /** @type {Field["check"]} */
  const check = (id, all) => second.check?.(id, all) || (id === all[0] && "Choose two different parts.");
  return [first, { ...second, check }];
}

/** What is wrong with a name for the part with this id, or for a new one. @param {string} name @param {number} [id] */
function badName(name, id) {
  if (!name) return "Give the part a name.";
  if ([...name].length > piece.limits.letters) return `A name can have ${piece.limits.letters} letters at most.`;
  const plain = (/** @type {string} */ text) => text.normalize().replace(/\s+/g, " ").toLowerCase();
  const twin = model.parts.findIndex((part) => part.id !== id && plain(part.name) === plain(name));
  return twin >= 0 && `Part ${twin + 1} has this name already.`;
}

/** @param {string} name @param {number} [id] */
function checkedName(name, id) {
  const mistake = badName(name, id);
  if (mistake) throw new Error(mistake);
  return name;
}

/** The ids of the two parts that may be swapped at a time, if `among` fits. @param {number} time @param {number[]} among */
function doubtedAt(time, among) {
  const doubts = model.doubts.filter(
    ({ start, end, parts }) => parts.length === 2 && start - NEAR_DOUBT <= time && time <= end,
  );
  const pairs = doubts.map(({ parts }) => parts.map((part) => model.parts[part].id));
  return pairs.find((pair) => among.every((id) => pair.includes(id)));
}

// From the selection or from the playhead, whichever the user has set last. It asks unless the parts are plain.
export function swap() {
  const [{ choice }, playhead] = [model, player.time];
  const chosen = !model.placed && (model.hasChosen || choice.doubt !== undefined);
  const from = () => {
    const notes = model.lookUp(choice.ids);
    return chosen ? (choice.doubt?.start ?? (notes.length ? extent(notes).start : playhead)) : playhead;
  };
  const selected = chosen ? [...new Set(model.selected.map((note) => model.parts[note.part].id))] : [];
  const plain =
    model.players.length === 2 ? model.players.map(({ id }) => id) : (chosen && choice.doubt?.parts) || selected;
  /** @param {(number | string)[]} pair */
  const exchange = (pair) =>
    enqueue(async () => {
      const [[first, second], start] = [pair.map(located), from()];
      await send("swap_parts", { first, second, start });
      say(`Swapped ${model.parts[first].name} and ${model.parts[second].name} from ${clock(start, 2)} on`);
    });
  if (plain.length === 2) return exchange(plain);
  const title = `Swap from ${chosen && choice.pending ? "the new note" : clock(from(), 2)} on`;
  ask(title, "Swap", twoParts(["Part", "with"], doubtedAt(from(), selected)), exchange);
}

export function addPart() {
  let number = model.parts.length + 1;
  while (badName(`part ${number}`)) number++;
  ask("Add a part", "Add", [{ label: "Name", value: `part ${number}`, check: (name) => badName(name) }], ([name]) => {
    const { choice } = model;
    return enqueue(async () => {
      await send("add_part", { name: checkedName(name) });
      if (model.choice === choice) model.choosePart(model.parts.length - 1);
      say(`Added ${name} as part ${model.parts.length}`);
    });
  });
}

export function editPart() {
  const { id, ...was } = model.parts[model.part];
  /** @type {Field[]} */
  const fields = [
    { label: "Name", value: was.name, check: (name) => name !== was.name && badName(name, id) },
    {
      label: "Instrument",
      value: was.instrument ?? "",
      choices: () => ["", ...piece.instruments].map((name) => [name, name || "unknown"]),
    },
  ];
  /** @param {string[]} values */
  const accept = ([name, instrument = was.instrument ?? ""]) =>
    enqueue(async () => {
      const [part, changed] = [located(id), instrument !== (was.instrument ?? "")];
      if (name !== was.name) await send("rename_part", { part, name: checkedName(name, id) });
      if (changed) await send("set_instrument", { part, instrument: instrument || null });
      const played = changed ? `, played on ${instrument || "an unknown instrument"}` : "";
      say(`Part ${part + 1} is now ${model.parts[part].name}${played}`);
    });
  if (was.drums) return ask(`Part ${model.part + 1}`, "Change", fields.slice(0, 1), accept);
  ask(`Part ${model.part + 1}`, "Change", fields, accept, "The instrument is the sound of its track in a MIDI file.");
}

export function merge() {
  ask("Merge two parts", "Merge", twoParts(["Merge", "into"]), (pair) =>
    enqueue(async () => {
      const [part, into] = pair.map(located);
      const message = `Merged ${model.parts[part].name} into ${model.parts[into].name}`;
      await send("merge_parts", { part, into });
      say(message);
    }),
  );
}

export function applyToRest() {
  const { choice } = model;
  enqueue(async () => {
    say("Listening to the whole piece again, with your notes as examples…");
    const moved = await send("apply_to_rest", {});
    if (!moved.length) return say("No other note needed moving");
    // A user who has gone on working meanwhile keeps the selection, and the next key with it.
    const waited = model.choice === choice && isLast() && !isAsking() && !document.activeElement?.matches("input");
    if (waited) {
      model.select(moved);
      view.reveal(extent(moved).start);
    }
    say(`Moved ${counted(moved.length, "more note")}${waited ? ", now selected" : ""}`);
  });
}

/** Undoes or redoes, and shows where that changed something. @param {"undo" | "redo"} way */
export function travel(way) {
  enqueue(async () => {
    const edit = model[way];
    if (!edit) return say(`Nothing to ${way}`);
    const { start, end } = extent(await send(way, {}));
    if (end && (end < view.start || start > view.end)) view.reveal(start);
    say(`${way === "undo" ? "Undid" : "Redid"} ${EDIT_NAMES[edit] ?? "an edit"}`);
  });
}
