// The bars, which come after the notes since the server may have to find them, and the dialog that corrects them.

/** @import { Field } from "./dialogs.js" */
/** @import { Bars } from "./types.js" */
import { ask } from "./dialogs.js";
import { complain, say } from "./dom.js";
import { announce, model } from "./model.js";
import { enqueue } from "./requests.js";
import { request } from "./server.js";
import { sentence } from "./units.js";

/** @param {Bars} bars */
function take(bars) {
  model.bars = bars;
  announce("view");
}

let asked = "";

/** Fetches them, unless the page has those of this result and revision. @param {number} revision */
export async function followBars(revision) {
  const wanted = `${model.isPreview} ${revision}`;
  if (asked === wanted) return;
  asked = wanted;
  try {
    const bars = /** @type {Bars} */ (await request("bars"));
    if (asked === wanted) take(bars);
  } catch (error) {
    if (error instanceof Error) complain(sentence(error.message));
  }
}

function summary() {
  const { found } = model.bars ?? {};
  return found ? `${found.meter} in ${found.key}, at about ${found.tempo} beats a minute` : "no steady beat";
}

export function askAboutBars() {
  const { given } = model.bars ?? {};
  /** @type {Field[]} */
  const fields = [
    { label: "Metre", value: given?.meter ?? "" },
    {
      label: "Tempo",
      value: given?.tempo ?? "",
      check: (tempo) => Number.isNaN(Number(tempo)) && "Give the tempo in beats a minute, such as 96.",
    },
    { label: "Key", value: given?.key ?? "" },
  ];
  /** @param {string[]} values */
  const accept = ([meter, tempo, key]) =>
    enqueue(async () => {
      say("Finding the bars…");
      const answers = { meter: meter || null, tempo: tempo ? Number(tempo) : null, key: key || null };
      take(/** @type {Bars} */ (await request("bars", { given: answers })));
      say(`Bars: ${summary()}`);
    });
  const advice = "Fill in what is wrong, such as 3/4, 96 or F#m. The rest is found again from the notes.";
  ask("Bars", "Find bars", fields, accept, model.bars ? `Now ${summary()}. ${advice}` : advice);
}
