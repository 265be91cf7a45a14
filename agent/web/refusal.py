"""An answer other than the one that was asked for."""

from collections.abc import Mapping

from schema.answers import Answer


class ErrorAnswer(Answer):
    """Why the API gives no answer."""

    error: str


class RefusalError(Exception):
    """Ends a request with this status. It is shown as a page, or as JSON under /api/."""

    def __init__(self, status: int, message: str, headers: Mapping[str, str] | None = None) -> None:
        super().__init__(message)
        self.status, self.headers = status, dict(headers or {})
