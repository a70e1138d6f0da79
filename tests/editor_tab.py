"""Work the editor's page as its user does."""

import threading
from contextlib import contextmanager

from browsers import Page
from duets import BEAT
from editor_client import PATIENCE

from cwas.editor.routes import Route


class Probe(Route):
    """A module that shows some of the page's own to a test. Firefox would give WebDriver's scripts copies of them."""

    async def get(self):
        self.set_header("Content-Type", "text/javascript")
        self.write(
            "import { view } from './editor/page/viewport.js'; import { player } from './editor/page/listening.js';"
            "import { model } from './editor/page/model.js'; Object.assign(window, { view, player, model });"
        )


class Tab(Page):
    def ready(self):
        self.shows("#saved", "All edits saved")
        return self

    def says(self, text):
        self.shows("#message", text)

    def complains(self, text):
        return self.shows("#problem", text)

    def command(self, name, **how):
        self.click(f"[data-command={name}]", **how)

    def field(self, label):
        return f'#dialog [aria-label="{label}"]'

    def answer(self, **fields):
        """Fill the dialog in, and accept it. A menu takes the value of a choice, which for a part is its id."""
        for label, value in fields.items():
            (self.set if self.find(self.field(label)).tag_name == "select" else self.type)(self.field(label), value)
        self.press("Enter")

    def inside(self, expression):
        """An expression with the page's `view`, `player` and `model`."""
        if not self.js("'player' in window"):
            script = "Object.assign(document.createElement('script'), {type: 'module', src: 'probe.js'})"
            self.js(f"document.head.append({script})")
            self.wait("'player' in window")
        return self.js(expression)

    def at(self, beat, key=None):
        """The place in the window of a time and a pitch; without a pitch, in the ruler."""
        box, (x, y) = self.box("#roll"), self.inside(f"[view.x({beat * BEAT}), view.y({key or 0})]")
        return box["x"] + x, box["y"] + (y if key else 8)

    def audio(self, name, attribute):
        return self.each(f"audio#{name}", attribute)[0]


@contextmanager
def slow(server, method="edit"):
    """The server's edits, or its exports, wait until the block is over."""
    over, work = threading.Event(), getattr(server.session, method)
    setattr(server.session, method, lambda *arguments, **more: over.wait(PATIENCE) and work(*arguments, **more))
    try:
        yield
    finally:
        over.set()


def present(server):
    return [[note.midi for note in line.notes] for line in server.session.present.lines()]


def names(server):
    return [part.name for part in server.session.present.parts]
