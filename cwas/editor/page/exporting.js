// Asks what to export, and then offers the files that the server wrote.

/** @import { Field } from "./dialogs.js" */
import { ask, show } from "./dialogs.js";
import { add, byId, say } from "./dom.js";
import { player } from "./listening.js";
import { model, piece, RESIDUAL } from "./model.js";
import { enqueue } from "./requests.js";
import { request } from "./server.js";
import { clock } from "./units.js";

/** @typedef {{path: string, files: {name: string, url: string}[], remark: string | null}} Exported */

let [kind, format] = ["stems", piece.formats.includes(piece.format) ? piece.format : piece.formats[0]];

/** @returns {[string, string][]} */
function kinds() {
  const parts = model.parts.filter((_, index) => !model.audible(index)).map(({ name }) => name);
  const silent = model.audible(RESIDUAL) ? parts : [...parts, "the residual"];
  const without = silent.length > 3 ? `${silent.length} parts` : silent.join(" and ");
  return Object.entries({
    stems: "Stems: a file for each part",
    mix: `The mix${without && ` without ${without}`}`,
    musicxml: "Sheet music (MusicXML)",
    midi: "MIDI, on the beats of its bars",
    "plain midi": "MIDI, with each note at its own time",
  });
}

/**
 * Offers what is set for listening. The mix is what the user hears, and so takes it unless told otherwise.
 * @param {string} label @param {string} plain @param {string | null} set @returns {Field}
 */
function offering(label, plain, set) {
  return {
    label,
    value: "",
    choices: () => Object.entries({ "": plain, set: set ?? "" }),
    follows: (kind) => ({ value: set && kind === "mix" ? "set" : "", hidden: !set }),
  };
}

export function askWhatToExport() {
  const { loop, speed } = player;
  /** @type {Field[]} */
  const fields = [
    { label: "Export", value: kind, choices: kinds },
    {
      label: "Sound as",
      value: format,
      choices: () => piece.formats.map((name) => [name, name.toUpperCase()]),
      follows: (kind) => ({ hidden: kind !== "stems" && kind !== "mix" }),
    },
    offering("Passage", "The whole piece", loop && `The loop, ${clock(loop.start)} to ${clock(loop.end)}`),
    offering("Speed", "As recorded", speed === 1 ? null : `${Math.round(100 * speed)}%`),
  ];
  /** @param {string[]} values @returns {undefined} */
  const accept = ([what, as, looped, slowed]) => {
    [kind, format] = [what, as];
    const passage = { loop: loop && looped ? [loop.start, loop.end] : null, speed: slowed ? speed : 1 };
    write(`export?${model.switches}`, { kind, format, ...passage });
  };
  const remark = "For a play-along, mute your own part and export the mix. A loop or a speed that you set is offered.";
  ask("Export", "Export", fields, accept, remark);
}

/** @param {string} address @param {object} choice */
function write(address, choice) {
  enqueue(async () => {
    say("Exporting…");
    offer(/** @type {Exported} */ (await request(address, choice)));
    say("");
  });
}

/** In a strip of its own: by now the user may be typing, or have another dialog open. @param {Exported} exported */
function offer({ path, files, remark }) {
  byId("destination").textContent = `Saved as ${path}`;
  byId("remark").textContent = remark;
  byId("exported").hidden = false;
  byId("exported").scrollIntoView({ block: "nearest" });
  byId("download").onclick = () => {
    const place = show("Download");
    add(place, "p", "For a copy among your downloads:");
    for (const { name, url } of files) Object.assign(add(place, "a", name), { href: url, download: name });
  };
}
