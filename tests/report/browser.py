"""Headless Chromium with no network, driven over its DevTools pipe as a reader would drive it."""

import base64
import json
import os
import select
import shutil
import subprocess
from contextlib import contextmanager
from itertools import count

PROGRAMS = ("chromium", "chromium-browser", "google-chrome", "chrome")
PATIENCE_SECONDS = 180
KEY_CODES = {"Enter": 13, "Escape": 27, "Home": 36, "ArrowLeft": 37, "ArrowUp": 38, "ArrowRight": 39, "ArrowDown": 40}


def program():
    return next(filter(None, map(shutil.which, PROGRAMS)), None) if os.name == "posix" else None


@contextmanager
def running(folder):
    command = [program(), "--headless", "--disable-gpu", "--disable-background-networking", "--remote-debugging-pipe"]
    command += ["--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={folder / 'profile'}"]
    command += ["--no-first-run", "--disable-component-update", "--disable-extensions", "--disable-smooth-scrolling"]
    command += ["--no-sandbox"] * (os.geteuid() == 0)  # the sandbox refuses root
    # Chromium reads its commands from descriptor 3, and answers on 4.
    shell = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh"]
    with subprocess.Popen([*shell, *command], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        try:
            yield Browser(process, folder)
        finally:
            process.stdin.close()  # at which it quits
            try:
                process.wait(30)
            finally:
                process.kill()


class Browser:
    """One tab. `console` and `requests` are those of the page that was opened last; a data: address is no request."""

    def __init__(self, process, folder):
        self.process, self.folder, self.numbers = process, folder, count(1)
        self.unread, self.session, self.events = b"", {}, []
        tab = self.call("Target.createTarget", url="about:blank")["targetId"]
        self.session = self.call("Target.attachToTarget", targetId=tab, flatten=True)
        for domain in "Page", "Runtime", "Log", "Network":
            self.call(f"{domain}.enable")

    def call(self, method, **params):
        number = next(self.numbers)
        self.process.stdin.write(
            json.dumps({"id": number, "method": method, "params": params, **self.session}).encode()
        )
        self.process.stdin.write(b"\0")
        self.process.stdin.flush()
        while (message := self._receive()).get("id") != number:
            pass
        assert "error" not in message, message
        return message["result"]

    def _receive(self):
        while b"\0" not in self.unread:
            assert select.select([self.process.stdout], [], [], PATIENCE_SECONDS)[0], "Chromium does not answer"
            more = os.read(self.process.stdout.fileno(), 1 << 20)
            assert more, "Chromium has ended"
            self.unread += more
        text, _, self.unread = self.unread.partition(b"\0")
        if "method" in (message := json.loads(text)):
            self.events.append(message)
        return message

    def _told(self, *methods):
        return [event["params"] for event in self.events if event["method"] in methods]

    def open(self, page_html, *, width=1000, height=800, pixel_ratio=1, scripts=True):
        file = self.folder / f"{next(self.numbers)}.html"
        file.write_text(page_html, encoding="utf-8")
        self.resize(width, height, pixel_ratio)
        self.call("Emulation.setEmulatedMedia", media="")
        self.call("Emulation.setScriptExecutionDisabled", value=not scripts)
        self.events, self.address = [], file.as_uri()
        self.call("Page.navigate", url=self.address)
        while not self._told("Page.loadEventFired"):
            self._receive()
        file.unlink()

    def resize(self, width, height, pixel_ratio=1):
        size = {"width": width, "height": height, "deviceScaleFactor": pixel_ratio, "mobile": False}
        self.call("Emulation.setDeviceMetricsOverride", **size)

    @property
    def console(self):
        told = self._told("Log.entryAdded", "Runtime.consoleAPICalled", "Runtime.exceptionThrown")
        return [json.dumps(each) for each in told]

    @property
    def requests(self):
        addresses = (each["request"]["url"] for each in self._told("Network.requestWillBeSent"))
        return [address for address in addresses if address != self.address and not address.startswith("data:")]

    def evaluate(self, script):
        """The value of the body of a function, which may `await`."""
        wrapped = f"(async () => {{ {script} }})()"
        answer = self.call("Runtime.evaluate", expression=wrapped, awaitPromise=True, returnByValue=True)
        assert "exceptionDetails" not in answer, (answer, self.console)
        return answer["result"].get("value")

    def wait_for(self, condition):
        """For one frame at least, and then until the expression is true."""
        self.evaluate(f"""
            const end = performance.now() + {500 * PATIENCE_SECONDS};
            do await new Promise(requestAnimationFrame); while (!({condition}) && performance.now() < end);
            if (!({condition})) throw new Error("It never came true.");
        """)

    def box_of(self, selector):
        """Left, top, width and height in the window, once the element has been scrolled into it."""
        return self.evaluate(f"""
            const element = document.querySelector({json.dumps(selector)});
            element.scrollIntoView({{block: "nearest"}});
            const box = element.getBoundingClientRect();
            return [box.x, box.y, box.width, box.height];
        """)

    def mouse(self, kind, x, y, **details):
        self.call("Input.dispatchMouseEvent", type=kind, x=x, y=y, **details)

    def click_at(self, x, y, times=1):
        for number in range(1, times + 1):
            for kind in "mousePressed", "mouseReleased":
                self.mouse(kind, x, y, button="left", clickCount=number)

    def click(self, selector, times=1):
        left, top, width, height = self.box_of(selector)
        self.click_at(left + width / 2, top + height / 2, times)

    def drag(self, start, end):
        self.mouse("mousePressed", *start, button="left", clickCount=1)
        self.mouse("mouseMoved", *end, button="left", buttons=1)
        self.mouse("mouseReleased", *end, button="left", clickCount=1)

    def touch(self, *moments):
        """Each moment is a list of the fingers' places."""
        for step, fingers in enumerate([*moments, []]):
            kind = "touchStart" if not step else "touchMove" if fingers else "touchEnd"
            points = [{"x": x, "y": y, "id": number} for number, (x, y) in enumerate(fingers)]
            self.call("Input.dispatchTouchEvent", type=kind, touchPoints=points)

    def press(self, *keys):
        for key in keys:
            text = {"text": key} if len(key) == 1 else {"text": "\r"} if key == "Enter" else {}
            details = {"key": key, "windowsVirtualKeyCode": KEY_CODES.get(key, 0)}
            self.call("Input.dispatchKeyEvent", type="keyDown", **details, **text)
            self.call("Input.dispatchKeyEvent", type="keyUp", **details)

    def fill(self, selector, text):
        self.click(selector, times=3)
        self.call("Input.insertText", text=text)

    def choose(self, selector, label):
        """An option of a list, whose open menu is no part of the page and so takes no clicks."""
        self.evaluate(f"""
            const list = document.querySelector({json.dumps(selector)});
            list.value = [...list.options].find((option) => option.text === {json.dumps(label)}).value;
            list.dispatchEvent(new Event("change"));
        """)

    def screenshot(self, selector):
        """Of one element, as a PNG file's bytes."""
        left, top, width, height = self.box_of(selector)
        clip = {"x": left, "y": top + self.evaluate("return scrollY"), "width": width, "height": height, "scale": 1}
        return base64.b64decode(self.call("Page.captureScreenshot", clip=clip)["data"])

    def pdf(self):
        return base64.b64decode(self.call("Page.printToPDF", preferCSSPageSize=True)["data"])
