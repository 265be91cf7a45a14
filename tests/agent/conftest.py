import pytest

from schema.store import health


@pytest.fixture(autouse=True)
def _a_lab_needs_no_heartbeat(monkeypatch):
    """It writes only when told to, so on a busy machine it would look stopped in the middle of a test."""
    monkeypatch.setattr(health, "SILENT_SECONDS", 55.0)
