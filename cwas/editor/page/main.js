// Starts the page. model.js holds all modules back until the server has a result.

import { followBars } from "./bars.js";
import { byId, say } from "./dom.js";
import { startCommands } from "./keyboard.js";
import { startListening } from "./listening.js";
import { startRemembering } from "./memory.js";
import { announce, model, piece } from "./model.js";
import { startOverview } from "./overview.js";
import { startPanels } from "./panels.js";
import { startPointing } from "./pointer.js";
import { watchServer } from "./requests.js";
import { startDrawing } from "./roll.js";
import { canvas, view } from "./viewport.js";

document.title = `${piece.title} · cwas`;
Object.assign(byId("title"), { textContent: piece.title, title: piece.title });
byId("waiting").hidden = true;
byId("editor").hidden = false;
for (const start of [startPanels, startCommands, startPointing, startOverview, startDrawing]) start();
announce("notes");
startListening();
view.open();
startRemembering();
canvas.focus();
if (!model.notes.length) say("No pitched notes were found. Hold Alt and draw any that you hear.");
watchServer(followBars);
