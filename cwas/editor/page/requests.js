// Sends edits and exports one after another, and keeps the page in step with the server.

/** @import { Choice } from "./model.js" */
/** @import { Note, Update } from "./types.js" */
import { byId, complain, find, say } from "./dom.js";
import { model } from "./model.js";
import { KINDS } from "./qualities.js";
import { fetchState, fetchStatus, Refusal, request, STOPPED } from "./server.js";
import { counted, sentence } from "./units.js";

const WATCH_MS = 700;
const CONFLICT = 409;
const bar = find("working", HTMLProgressElement);

/** @type {Promise<unknown>} */
let queue = Promise.resolve();
let waiting = 0;
let failures = 0;
let stopped = false;
let refined = 0;

/**
 * Runs `work` after all that was asked for before it, and gives the reason if it fails. A failure cancels what waits
 * behind it, which counted on it: an undo would take back another edit.
 * @param {() => Promise<void>} work
 */
export function enqueue(work) {
  const before = failures;
  waiting++;
  showSaving();
  const outcome = queue
    .then(() => (failures === before ? work().then(() => undefined) : undefined))
    .catch(async (error) => {
      if (error instanceof Refusal && error.status === CONFLICT) await reload().catch(() => {});
      failures++;
      const cancelled = isLast() ? "" : ` Left out with it: the ${counted(waiting - 1, "command")} that followed.`;
      complain(sentence(error.message) + cancelled);
      return sentence(error.message) + cancelled;
    })
    .finally(() => {
      waiting--;
      showSaving();
    });
  queue = outcome;
  return outcome;
}

/** Whether nothing waits behind the work that is running. */
export function isLast() {
  return waiting === 1;
}

/**
 * As `enqueue`, for work that gives the notes to select. Commands that follow it at once are meant for those.
 * @param {() => Promise<Note[]>} work
 * @param {(notes: Note[]) => void} then Is called if the user has selected nothing else meanwhile.
 * @param {Choice["sketch"]} [sketch] Shown in the place of the present selection.
 */
export function enqueueSelecting(work, then = () => {}, sketch = undefined) {
  model.select(sketch ? [] : model.selected, { pending: true, sketch });
  const { choice } = model;
  return enqueue(async () => {
    const notes = await work();
    if (model.fulfil(choice, notes)) then(notes);
  }).finally(() => choice.pending && model.fulfil(choice, model.lookUp(choice.ids)));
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
    return !old || /** @type {const} */ (["part", "pitch", "marked", ...KINDS]).some((k) => old[k] !== note[k]);
  });
}

async function reload() {
  const state = await fetchState();
  if (state.revision > model.revision) model.take(state, true);
}

function showSaving() {
  const idle = model.isPreview ? `Preview, refining: ${Math.round(100 * refined)}%` : "All edits saved";
  byId("saved").textContent = stopped ? "Stopped" : waiting ? "Working…" : idle;
  if (!waiting) bar.hidden = true;
}

/** @param {(revision: number) => unknown} followBars */
export async function watchServer(followBars) {
  const status = await fetchStatus().catch(() => null);
  if (stopped !== !status) (status ? say : complain)(status ? "" : STOPPED);
  stopped = !status;
  if (waiting && status?.done) Object.assign(bar, { value: status.done, hidden: false });
  if (status?.failure) complain(sentence(status.failure));
  refined = status?.done ?? 0;
  if (!waiting && (status?.revision ?? model.revision) > model.revision) {
    const preview = model.isPreview;
    if (preview) model.select([]); // the notes get other numbers
    await reload().catch(() => {});
    say(preview ? "Refined, and ready to edit." : "This result was changed in another tab, and is shown as it is now.");
  }
  if (status) followBars(status.bars);
  showSaving();
  setTimeout(watchServer, WATCH_MS, followBars);
}
