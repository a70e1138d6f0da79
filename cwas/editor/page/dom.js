// Text goes into the page through textContent only, so that a name is never markup.

/**
 * @template {HTMLElement} T
 * @param {string} id
 * @param {new () => T} kind
 */
export function find(id, kind) {
  const element = document.getElementById(id);
  if (!(element instanceof kind)) throw new Error(`The page has no ${id}`);
  return element;
}

/** @param {string} id */
export function byId(id) {
  return find(id, HTMLElement);
}

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Element} parent
 * @param {Tag} tag
 */
export function add(parent, tag, text = "", className = "") {
  const element = document.createElement(tag);
  element.textContent = text;
  if (className) element.className = className;
  return parent.appendChild(element);
}

/**
 * A canvas's context, cleared, at the screen's resolution and measured in CSS pixels.
 * @param {HTMLCanvasElement} canvas
 */
export function blank(canvas) {
  const [width, height] = [canvas.clientWidth, canvas.clientHeight].map((size) => Math.round(size * devicePixelRatio));
  if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
  const pen = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
  pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  pen.clearRect(0, 0, canvas.clientWidth, canvas.clientHeight);
  return pen;
}

/** Tells what was done, and takes down any earlier problem. @param {string} text */
export function say(text) {
  byId("message").textContent = text;
  byId("problem").hidden = true;
}

/** Tells what could not be done. @param {string} text */
export function complain(text) {
  say("");
  byId("cause").textContent = text;
  byId("problem").hidden = false;
}

/** Takes down a problem, else the news of an export, and says whether there was either. */
export function dismiss() {
  const notice = [byId("problem"), byId("exported")].find(({ hidden }) => !hidden);
  if (notice) notice.hidden = true;
  return Boolean(notice);
}

for (const button of document.querySelectorAll(".dismiss")) {
  button.addEventListener("click", () => button.parentElement?.setAttribute("hidden", ""));
}
