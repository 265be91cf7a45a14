"""`make screenshot`: renews the README's picture from the demo. Given a folder, it saves every page there."""

import sys
import tempfile
from pathlib import Path

from bench.rig import Rig, wait_for
from tests.browser import DESKTOP, PHONE, chromium
from tests.support import REPOSITORY

PAGES = {
    "overview": "",
    "search": "search?q=192.0.2.2",
    "nothing": "search?q=232.9.9.9",
    "vpn": "vpn?vrf=trading",
    "vpn-video": "vpn?vrf=video",
    "vpn-campus": "vpn?vrf=campus",
    "stream": "stream?vrf=trading&source=203.0.113.20&group=232.2.2.2",
    "stream-idle": "stream?vrf=video&source=198.51.100.10&group=232.1.1.10",
    "pe": "pe?pe=paris",
    **{name: name for name in ("findings", "vpns", "sessions", "routes", "tunnels", "history", "malformed")},
}


def main(folder=None):
    with tempfile.TemporaryDirectory() as directory, chromium() as browser:
        rig = Rig(Path(directory))
        del rig.environment["MVPN_CONFIG"]
        rig.start("demo")
        try:
            page = browser.new_page(viewport={"width": 1160, "height": 480}, device_scale_factor=1.5)
            wait_for(
                lambda: page.goto(f"http://{rig.web}/{PAGES['vpn']}") and page.locator(".finding").count()
            )
            if folder is None:
                page.screenshot(path=REPOSITORY / "docs/screenshot.png")
            for size, scheme in ((DESKTOP, "light"), (PHONE, "dark")) if folder else ():
                page = browser.new_page(viewport=size, color_scheme=scheme)
                for name, path in PAGES.items():
                    page.goto(f"http://{rig.web}/{path}")
                    page.screenshot(path=Path(folder, f"{name}-{size['width']}.png"), full_page=True)
        finally:
            rig.stop()
            print(rig.log if "Traceback" in rig.log else "", end="")


if __name__ == "__main__":
    main(*sys.argv[1:])
