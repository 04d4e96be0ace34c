"""Pages in a real Chromium, at the widths of a phone and of a desktop."""

import contextlib
import shutil

import pytest

PHONE, DESKTOP = {"width": 360, "height": 740}, {"width": 1280, "height": 800}
SMALLEST_LETTERS_PX = 6

_LAYOUT_FAULTS = """([width, smallest]) => {
  const page = document.documentElement, faults = [];
  const all = (selector) => [...document.querySelectorAll(selector)];
  for (const each of document.getAnimations()) each.finish();
  if (innerWidth !== width) faults.push(`the window is ${innerWidth} px wide`);
  if (page.scrollWidth > page.clientWidth) faults.push(`the page is ${page.scrollWidth} px wide`);
  for (const image of document.images) if (!image.naturalWidth) faults.push(`${image.src} has not loaded`);
  for (const each of all("figure svg, #feeder, input, select")) {
    const box = each.getBoundingClientRect();
    if (each.closest(".gridlang") && (box.width < 60 || box.height < 10)) faults.push(`a ${each.tagName} is squeezed`);
  }
  for (const text of all("figure text")) {
    const { a, b } = text.getScreenCTM(), size = parseFloat(getComputedStyle(text).fontSize) * Math.hypot(a, b);
    if (size < smallest) return [...faults, `'${text.textContent}' has letters of ${size.toFixed(1)} px`];
  }
  return faults;
}"""


@contextlib.contextmanager
def chromium():
    """One tab, as each costs a second. Playwright's event loop occupies the thread, so no module leaves it open."""
    playwright = pytest.importorskip("playwright.sync_api")
    if not (program := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not installed")
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(
            executable_path=program, args=["--disable-gpu", "--disable-software-rasterizer"]
        )
        yield browser.new_page()
        browser.close()


@contextlib.contextmanager
def watching(page, home, size=DESKTOP):
    """Fails the test on any error in the tab, and on any request for something outside `home`."""
    faults = []
    listeners = {
        "console": lambda message: message.type in ("error", "warning") and faults.append(message.text),
        "pageerror": lambda error: faults.append(str(error)),
        "dialog": lambda dialog: faults.append(dialog.message) or dialog.dismiss(),
        "request": lambda sent: sent.url.startswith((home, "data:")) or faults.append(sent.url),
    }
    page.goto("about:blank")
    page.set_viewport_size(size)
    with contextlib.ExitStack() as stack:
        for event, listener in listeners.items():
            page.on(event, listener)
            stack.callback(page.remove_listener, event, listener)
        yield
    assert faults == [], faults


def layout_faults(view, resize):
    """Of a tab or a frame, at both widths."""
    faults = []
    for size in (PHONE, DESKTOP):
        resize(size)
        found = view.evaluate(_LAYOUT_FAULTS, [size["width"], SMALLEST_LETTERS_PX])
        faults += [f"at {size['width']} px, {each}" for each in found]
    return faults


def checked_report(page, path):
    """The titles of its sections, once it has shown no fault at either width."""
    with watching(page, path.as_uri(), PHONE):
        page.goto(path.as_uri())
        faults = layout_faults(page, page.set_viewport_size)
        assert faults == [], faults
        if page.locator("#feeder").count():
            assert page.locator("#feeder .node").count() > 1 and "Lowest" in page.inner_text("#state")
        return page.locator("h2").all_inner_texts()
