// The names of keys, as the table of commands writes them, on any keyboard.

/** @type {Record<string, string>} */
const SHORT = { " ": "Space", ArrowLeft: "←", ArrowRight: "→", ArrowUp: "↑", ArrowDown: "↓" };
/** @type {Record<string, string>} */
const SIGNS = { BracketLeft: "[", BracketRight: "]", Comma: ",", Period: ".", Minus: "-", Equal: "=" };

function isApple() {
  return /Mac|iP/.test(navigator.platform);
}

/** @param {string} key */
export function asShown(key) {
  return isApple() ? key.replace("Ctrl", "⌘").replace("Alt", "⌥") : key;
}

/** A letter of another script stands for the Latin one on the same key. @param {KeyboardEvent} event */
function latin({ key, code }) {
  if (!/^[\p{L}\p{M}]+$/u.test(key) || /\p{Script=Latin}/u.test(key)) return key;
  return code.match(/^Key(.)$/)?.[1] ?? SIGNS[code] ?? key;
}

/** @param {KeyboardEvent} event */
export function keyName(event) {
  const { altKey, ctrlKey, metaKey, shiftKey } = event;
  const key = SHORT[event.key] ?? latin(event);
  // A digit may itself need Shift. A sign may also need AltGr, which Windows sends as Ctrl+Alt, or a Mac's Option.
  const third = altKey && (ctrlKey || isApple()) && !/\d/.test(key);
  if (/^[!-@[-`{-~]$/.test(key) && !metaKey && (third || !(altKey || ctrlKey))) return key;
  const held = [(ctrlKey || metaKey) && "Ctrl", altKey && "Alt", shiftKey && "Shift"];
  return [...held.filter(Boolean), key.length === 1 ? key.toUpperCase() : key].join("+");
}
