from pathlib import Path

import pytest

from schema.settings.file import parse_settings
from schema.settings.reload import reloaded
from tests.support import user
from tests.web_client import web_user

COMMUNITY = "[[snmp.community]]\nname = 's3cret'\n"
TARGET = (
    f"{COMMUNITY}[[snmp.community]]\nname = 'b'\nvrfs = 'blue'\n[[snmp.target]]\naddress = '192.0.2.9:162'\n"
)
BLUE = f"{web_user('a', ['blue'])}[[vrf]]\nname = 'blue'\nroute_targets = ["


@pytest.mark.parametrize(
    ("more_protected", "less_protected", "warning"),
    [
        (web_user("a", ["blue"]), web_user("a"), "web.user 'a' now sees every VRF"),
        (web_user("a", ["blue"]), web_user("a", ["blue", "red"]), "web.user 'a' now also sees red"),
        (user("a", more="vrfs = 'blue'"), user("a"), "snmp.user 'a' now sees every VRF"),
        (user("a"), user("a", priv=None), "snmp.user 'a' is now answered unencrypted"),
        (COMMUNITY + "vrfs = 'blue'", COMMUNITY, "snmp.community 1 now sees every VRF"),
        (COMMUNITY + "allow = '192.0.2.0/24'", COMMUNITY, "snmp.community 1 is now taken from any address"),
        (
            TARGET + "community = 'b'",
            TARGET + "community = 's3cret'",
            "snmp.target 192.0.2.9:162 now sees every VRF",
        ),
        (
            BLUE + "'65000:1']",
            BLUE + "'65000:1', '65000:2']",
            "those who are confined to blue now also see the routes of 65000:2",
        ),
    ],
)
def test_less_protection_that_is_asked_for_is_logged(caplog, more_protected, less_protected, warning):
    more, less = (parse_settings(text, Path()) for text in (more_protected, less_protected))
    assert (reloaded(more, less), reloaded(more, more), caplog.messages) == (more, more, [])
    assert (reloaded(less, more), caplog.messages) == (less, [warning])
