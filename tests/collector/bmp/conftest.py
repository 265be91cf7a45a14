import pytest

from tests.collector.bmp.feeds import Imported, Live


@pytest.fixture(params=["live", "imported"])
def feed(request, make_lab):
    return Live(make_lab("settle_seconds = 0")) if request.param == "live" else Imported()
