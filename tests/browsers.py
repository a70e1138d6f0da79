"""The real browsers that the pages are tested in, through WebDriver and kept off the network."""

import os
import shutil
import subprocess
import tempfile
import threading
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path

import pytest
from editor_client import until

DRIVERS = {"chromium": "chromedriver", "firefox": "geckodriver", "webkit": "WebKitWebDriver"}
NAMES = os.environ.get("CWAS_BROWSERS", "chromium,firefox").split(",")  # WebKit needs a display, and is slow
CHROMIUM_OFFLINE = ["--disable-quic", "--disable-background-networking", "--disable-component-update", "--disable-sync"]
FIREFOX_OFFLINE = {
    "network.dns.disabled": True,
    "network.captive-portal-service.enabled": False,
    "network.connectivity-service.enabled": False,
    "network.proxy.type": 0,
}
WINDOW = 1280, 800
ANSWER = 30  # s for one command, after which the browser is taken to hang
KEYS = {"Space": " ", "Control": "\ue009", "Shift": "\ue008", "Alt": "\ue00a", "Meta": "\ue03d", "Enter": "\ue006"}
KEYS |= {"Escape": "\ue00c", "Tab": "\ue004", "Delete": "\ue017", "Backspace": "\ue003", "F2": "\ue032"}
KEYS |= {"Home": "\ue011", "End": "\ue010", "PageUp": "\ue00e"}
KEYS |= {"ArrowLeft": "\ue012", "ArrowUp": "\ue013", "ArrowRight": "\ue014", "ArrowDown": "\ue015"}
WATCH = """
window.problems = [];
addEventListener("error", (event) => problems.push(event.message));
addEventListener("unhandledrejection", (event) => problems.push(String(event.reason)));
"""

only_in_chromium = pytest.mark.parametrize("browser", ["chromium"], indirect=True)


def skip_in_webkit(browser, reason):
    if browser.name == "webkit":
        pytest.skip(f"WebKitGTK: {reason}")


def needed(*programs):
    return next(filter(None, map(shutil.which, programs)), None) or pytest.skip(f"no {programs[0]} on the PATH")


@contextmanager
def running(command, **options):
    with subprocess.Popen(command, stderr=subprocess.DEVNULL, **options) as process:
        try:
            yield process
        finally:
            process.terminate()


def sound_output(home, resources):
    """The environment for a sound card that plays nothing. Only Chromium keeps time without one."""
    modules = ["module-null-sink norewinds=1", f"module-native-protocol-unix auth-anonymous=1 socket={home}/sound"]
    command = [needed("pulseaudio"), "-n", "--exit-idle-time=-1", "--use-pid-file=no", *(f"-L{m}" for m in modules)]
    environment = os.environ | {"HOME": home, "XDG_RUNTIME_DIR": home, "PULSE_SERVER": f"unix:{home}/sound"}
    resources.enter_context(running(command, env=environment))
    until(Path(home, "sound").exists)
    return environment


def launched(name, resources):
    webdriver, driver = pytest.importorskip("selenium.webdriver"), needed(DRIVERS[name])
    home = resources.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
    if name == "chromium":
        options = webdriver.ChromeOptions()
        options.binary_location = needed("chromium", "chromium-browser", "google-chrome")
        as_root = ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
        quiet = ["--headless", "--disable-gpu", "--mute-audio", "--force-prefers-reduced-motion"]
        for argument in [*quiet, *CHROMIUM_OFFLINE, *as_root]:
            options.add_argument(argument)
        return webdriver.Chrome(options, webdriver.ChromeService(driver))
    environment = sound_output(home, resources) | {"TMPDIR": home}  # a killed driver leaves its profile there
    if name == "firefox":
        options = webdriver.FirefoxOptions()
        options.binary_location = os.path.realpath(needed("firefox-esr", "firefox"))
        options.add_argument("--headless")
        for preference in [*FIREFOX_OFFLINE.items(), ("ui.prefersReducedMotion", 1)]:
            options.set_preference(*preference)
        return webdriver.Firefox(options, webdriver.FirefoxService(driver, env=environment))
    screen = [needed("Xvfb"), "-displayfd", "1", "-nolisten", "tcp", "-screen", "0", "1400x1000x24"]
    display = resources.enter_context(running(screen, stdout=subprocess.PIPE, text=True)).stdout.readline().strip()
    environment |= {"DISPLAY": f":{display}", "WEBKIT_DISABLE_COMPOSITING_MODE": "1"}
    return webdriver.WebKitGTK(webdriver.WebKitGTKOptions(), webdriver.WebKitGTKService(driver, env=environment))


class Browser:
    """One that hangs is killed, which fails the test at hand. The next test gets a new one, as after a crash."""

    def __init__(self, name):
        self.name, self._resources = name, ExitStack()

    def start(self):
        self._driver = driver = launched(self.name, self._resources)
        driver.killed = False
        driver.execute = partial(_watched, driver, driver.execute)
        self._resources.callback(_quit, driver)
        driver.set_window_size(*WINDOW)

    def stop(self):
        self._resources.close()

    def answering_driver(self):
        try:
            self._driver.execute_script("")
        except Exception:  # WebDriver's, or those of a connection to a driver that is gone
            self.stop()
            self.start()
        return self._driver


def _watched(driver, execute, command, *arguments):
    """A timeout of the connection would leave the driver waiting for the browser, and each later command with it."""
    watchdog = threading.Timer(ANSWER, _kill, [driver])
    watchdog.start()
    try:
        return execute(command, *arguments)
    except Exception:
        if driver.killed:
            raise TimeoutError(f"{driver.name} was killed, since it gave no answer in {ANSWER} s") from None
        raise
    finally:
        watchdog.cancel()


def _kill(driver):
    import psutil  # the wheel is tested without it

    driver.killed = True
    with suppress(psutil.NoSuchProcess):
        root = psutil.Process(driver.service.process.pid)
        for process in [root, *root.children(recursive=True)]:
            with suppress(psutil.NoSuchProcess):
                process.kill()


def _quit(driver):
    with suppress(Exception):  # one that has crashed or was killed has nothing to end but its processes
        driver.quit()


@pytest.fixture(scope="module", params=NAMES)
def browser(request):
    browser = Browser(request.param)
    try:
        browser.start()
        yield browser
    finally:
        browser.stop()


class Page:
    """Elements are given by CSS selectors, and places by pixels in the window."""

    def __init__(self, browser, url):
        self.driver, self._resized = browser.answering_driver(), False
        self.driver.get(url)
        self.driver.execute_script(WATCH)

    def reload(self):
        assert not self.js("problems")
        self.driver.refresh()
        self.driver.execute_script(WATCH)

    def close(self, *allowed):
        """Fails if a script has failed, or if anything was asked of an address that begins with none of these."""
        if self.driver.killed:  # the test has failed already
            return
        problems, asked = self.js("[problems, performance.getEntriesByType('resource').map(entry => entry.name)]")
        self.driver.get("about:blank")
        if self._resized:
            self.driver.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
        if self.driver.name.startswith("chrom"):  # which also tells what happened while the page was loading
            problems += [line for line in self.driver.get_log("browser") if line["source"] != "network"]
        assert not problems and all(url.startswith(allowed) for url in asked)

    def resize(self, width, height):
        """Only Chromium can be as small as a phone."""
        self._resized, size = True, {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
        self.js("new Promise(drawn => requestAnimationFrame(() => requestAnimationFrame(drawn)))")

    def js(self, expression, *arguments):
        return self.driver.execute_script(f"return {expression}", *arguments)

    def wait(self, expression):
        return until(lambda: self.js(expression))

    def each(self, selector, attribute):
        return self.js(f"[...document.querySelectorAll(arguments[0])].map(each => each.{attribute})", selector)

    def texts(self, selector):
        """Of those that are shown."""
        return [text for text in self.each(selector, "checkVisibility() ? each.textContent : null") if text is not None]

    def shows(self, selector, text=""):
        """Wait for it, and give all its text."""
        return until(lambda: [found for found in self.texts(selector) if text in found])[0]

    def find(self, selector):
        self.shows(selector)
        return self.driver.find_element("css selector", selector)

    def box(self, selector):
        return self.each(selector, "getBoundingClientRect().toJSON()")[0]

    def middle(self, selector):
        self.js("arguments[0].scrollIntoView({block: 'center'})", self.find(selector))
        box = self.box(selector)
        return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2

    def _act(self, steps, holding=()):
        """Steps of the "key", "pointer" or "wheel", one after another, while some keys are held."""
        down, up = ([("key", {"type": way, "value": KEYS[key]}) for key in holding] for way in ("keyDown", "keyUp"))
        steps = [*down, *steps, *up[::-1]]
        sources = [
            {"type": kind, "id": kind, "actions": [step if own == kind else {"type": "pause"} for own, step in steps]}
            for kind in dict(steps)
        ]
        self.driver.execute("actions", {"actions": sources})

    def press(self, *chords):
        """Such as "a", "Enter" or "Control+z"."""
        steps = []
        for keys in ([KEYS.get(key, key) for key in chord.split("+")] for chord in chords):
            steps += [("key", {"type": "keyDown", "value": key}) for key in keys]
            steps += [("key", {"type": "keyUp", "value": key}) for key in keys[::-1]]
        self._act(steps)

    def click(self, target, holding=(), times=1):
        place = self.middle(target) if isinstance(target, str) else target
        self._act([_move(place), *[_button("pointerDown"), _button("pointerUp")] * times], holding)

    def drag(self, start, end, holding=()):
        halfway = [(first + last) / 2 for first, last in zip(start, end)]
        self._act([_move(start), _button("pointerDown"), _move(halfway), _move(end), _button("pointerUp")], holding)

    def scroll(self, place, down, holding=()):
        step = {"type": "scroll", "x": round(place[0]), "y": round(place[1]), "deltaX": 0, "deltaY": down}
        self._act([("wheel", step)], holding)

    def type(self, selector, text):
        self.js("[arguments[0].focus(), arguments[0].select()]", self.find(selector))
        self.press(*text or ["Backspace"])

    def set(self, selector, value):
        """A slider or a menu, whose own window WebDriver cannot reach."""
        events = "['input', 'change'].map(type => arguments[0].dispatchEvent(new Event(type, {bubbles: true})))"
        self.js(f"[arguments[0].value = arguments[1], {events}]", self.find(selector), str(value))


def _move(place):
    return "pointer", {"type": "pointerMove", "duration": 0, "x": round(place[0]), "y": round(place[1])}


def _button(way):
    return "pointer", {"type": way, "button": 0}
