// The page's one dialog, which asks for a few values or shows something.

import { add, byId, complain, find, say } from "./dom.js";
import { model } from "./model.js";

/**
 * @typedef {object} Field
 * @property {string} label
 * @property {string | number} value
 * @property {() => [string | number, string][]} [choices] The value and the text of each.
 * @property {(value: string, all: string[]) => string | false | undefined} [check] Says what is wrong with it.
 * @property {(first: string) => {value?: string, hidden?: boolean}} [follows] What the first field makes of it.
 */

export const NOT_YET = "This is a preview. It can be edited and exported once it has been refined.";
const SECOND_CLICK_MS = 1000; // the slowest double-click of most systems
const SECOND_CLICK_PIXELS = 8;
const dialog = find("dialog", HTMLDialogElement);

export function isAsking() {
  return dialog.open;
}

/** Opens it, and gives the place for its contents. @param {string} title */
export function show(title, action = "Close") {
  byId("question").textContent = title;
  byId("accept").textContent = action;
  byId("cancel").hidden = action === "Close";
  byId("fields").replaceChildren();
  byId("mistake").textContent = "";
  byId("form").onsubmit = null;
  dialog.showModal();
  byId("accept").focus({ preventScroll: true });
  return byId("fields");
}

/**
 * Calls `accept` with the fields' values once all pass their checks. It closes at once, so that the next key is not
 * lost, and comes back as it was filled in if `accept` gives a reason for failing.
 * @param {string} title @param {string} action @param {Field[]} fields
 * @param {(values: string[]) => Promise<string | undefined> | undefined} accept
 */
export function ask(title, action, fields, accept, remark = "") {
  if (model.isPreview) return complain(NOT_YET);
  const place = show(title, action);
  const inputs = fields.map((field) => addField(place, field));
  const follow = () => {
    for (const [n, { follows }] of fields.entries()) {
      const { value = inputs[n].value, hidden = false } = follows?.(inputs[0].value) ?? {};
      inputs[n].value = value;
      inputs[n].parentElement?.toggleAttribute("hidden", hidden);
    }
  };
  inputs[0].addEventListener("change", follow);
  follow();
  if (remark) add(place, "p", remark);
  byId("form").onsubmit = async (event) => {
    event.preventDefault();
    const values = inputs.map((input) => input.value.trim());
    const mistakes = fields.map((field, n) => field.check?.(values[n], values));
    const wrong = mistakes.findIndex(Boolean);
    for (const [n, input] of inputs.entries()) input.ariaInvalid = String(n === wrong);
    if (wrong >= 0) {
      byId("mistake").textContent = mistakes[wrong] || "";
      return inputs[wrong].focus();
    }
    dialog.close();
    const failure = await accept(values);
    if (!failure || isAsking()) return;
    const filled = fields.map((field, n) => ({ ...field, value: values[n] }));
    say("");
    ask(title, action, filled, accept, remark);
    byId("mistake").textContent = failure;
  };
  inputs[0].focus();
  if (inputs[0] instanceof HTMLInputElement) inputs[0].select();
}

/** @param {HTMLElement} place @param {Field} field */
function addField(place, { label, value, choices }) {
  const input = add(add(place, "label", label), choices ? "select" : "input");
  for (const [key, text] of choices?.() ?? []) add(input, "option", text).value = String(key);
  if (choices) input.addEventListener("keydown", acceptOnEnter);
  return Object.assign(input, { value: String(value), ariaLabel: label, autocomplete: "off" });
}

/** Browsers do this only in a field for text. @param {Event} event */
function acceptOnEnter(event) {
  if (!(event instanceof KeyboardEvent && event.key === "Enter")) return;
  event.preventDefault();
  event.stopPropagation(); // the dialog is about to close, and the page would take the key for its own
  find("form", HTMLFormElement).requestSubmit();
}

/** @type {MouseEvent | null} The click that has just closed the dialog. */
let closing = null;

/** The rest of a double-click must not reach whatever lay under the dialog. @param {Event} event */
function dropSecondClick(event) {
  if (!(closing && event instanceof MouseEvent) || isAsking()) return;
  const near = Math.hypot(event.clientX - closing.clientX, event.clientY - closing.clientY) < SECOND_CLICK_PIXELS;
  if (near && (event.detail > 1 || event.timeStamp - closing.timeStamp < SECOND_CLICK_MS)) {
    event.preventDefault();
    event.stopPropagation();
  } else if (event.type === "mousedown") {
    closing = null;
  }
}

for (const type of ["pointerdown", "mousedown", "click", "dblclick"]) addEventListener(type, dropSecondClick, true);
for (const button of ["accept", "cancel"]) {
  byId(button).addEventListener("click", (event) => {
    closing = event.detail ? event : null;
  });
}
byId("cancel").addEventListener("click", () => dialog.close());
