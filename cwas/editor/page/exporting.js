// Asks what to export, and then offers the files that the server wrote.

/** @import { Field } from "./dialogs.js" */
import { ask, show } from "./dialogs.js";
import { add, byId, say } from "./dom.js";
import { model, piece, RESIDUAL } from "./model.js";
import { enqueue } from "./requests.js";
import { request } from "./server.js";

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
    midi: "MIDI",
  });
}

export function askWhatToExport() {
  /** @type {Field[]} */
  const fields = [
    { label: "Export", value: kind, choices: kinds },
    { label: "Sound as", value: format, choices: () => piece.formats.map((name) => [name, name.toUpperCase()]) },
  ];
  /** @param {string[]} values @returns {undefined} */
  const accept = (values) => {
    [kind, format] = values;
    write(`export?${model.switches}`, { kind, format });
  };
  ask("Export", "Export", fields, accept, "For a play-along, mute your own part and export the mix.");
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
