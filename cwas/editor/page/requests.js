// Sends edits and exports one after another, and keeps the page in step with the server.

/** @import { Update } from "./types.js" */
import { byId, complain, find, say } from "./dom.js";
import { model } from "./model.js";
import { fetchState, fetchStatus, Refusal, request, STOPPED } from "./server.js";

const WATCH_MS = 700;
const CONFLICT = 409;
const PREVIEW = -1; // the revision of a fast result, which is being refined
const bar = find("working", HTMLProgressElement);

let queue = Promise.resolve();
let waiting = 0;
let failures = 0;
let stopped = false;
let refined = 0;

/** Runs `work` after all that was asked for before it, unless any of that fails. @param {() => Promise<void>} work */
export function enqueue(work) {
  const before = failures;
  waiting++;
  showSaving();
  queue = queue
    .then(() => (failures === before ? work() : undefined))
    .catch(async (error) => {
      if (error instanceof Refusal && error.status === CONFLICT) await reload().catch(() => {});
      failures++;
      complain(error.message);
    })
    .finally(() => {
      waiting--;
      showSaving();
    });
}

/**
 * Makes an edit of the library's, and gives the notes that it made or changed.
 * @param {string} edit @param {object} values
 */
export async function send(edit, values) {
  const update = /** @type {Update} */ (await request("edit", { revision: model.revision, edit, arguments: values }));
  const before = new Map(update.notes.map(({ id }) => [id, model.byId.get(id)]));
  model.take(update, false);
  // Neighbours that were only separated again come back as they were.
  return model.lookUp(before.keys()).filter((note) => {
    const old = before.get(note.id);
    return !old || /** @type {const} */ (["part", "pitch", "gain", "cents", "marked"]).some((k) => old[k] !== note[k]);
  });
}

async function reload() {
  const state = await fetchState();
  if (state.revision > model.revision) model.take(state, true);
}

function showSaving() {
  const idle = model.revision === PREVIEW ? `Preview, refining: ${Math.round(100 * refined)}%` : "All edits saved";
  byId("saved").textContent = stopped ? "Stopped" : waiting ? "Working…" : idle;
  if (!waiting) bar.hidden = true;
}

export async function watchServer() {
  const status = await fetchStatus().catch(() => null);
  if (stopped !== !status) (status ? say : complain)(status ? "" : STOPPED);
  stopped = !status;
  if (waiting && status?.done) Object.assign(bar, { value: status.done, hidden: false });
  if (status?.failure) complain(status.failure);
  refined = status?.done ?? 0;
  if (!waiting && (status?.revision ?? PREVIEW) > model.revision) {
    const preview = model.revision === PREVIEW;
    if (preview) model.select([]); // the notes get other numbers
    await reload().catch(() => {});
    say(preview ? "Refined, and ready to edit." : "This result was changed in another tab, and is shown as it is now.");
  }
  showSaving();
  setTimeout(watchServer, WATCH_MS);
}
