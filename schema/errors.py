"""The one exception that reaches the operator as a message instead of a traceback."""


class OperatorError(Exception):
    """Something the operator can put right. Its text says what is wrong, where, and what to do."""
