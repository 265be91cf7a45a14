"""The flags of the filters that `routes` and `history` share."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import click

from agent.diagnosis.filter import Filter
from agent.query.asking import FILTERS, PE_WORDS
from collector.cli.options import Command, Parsed, Sources
from schema.bgp.notation import printable


def resolve_pe(sources: Sources, text: str, hint: str) -> frozenset[bytes]:
    """A name is known only once the settings are."""
    try:
        return sources.load().pe_names.resolve(text)
    except ValueError as error:
        raise click.BadParameter(printable(str(error)), param_hint=hint) from None


def with_filter(*names: str) -> Callable[[Command], Command]:
    """Gives a command these filters, or all of them, and passes them to it as `wanted`."""
    names = names or tuple(FILTERS)

    def decorate(command: Command) -> Command:
        @wraps(command)
        def with_it(sources: Sources, **values: Any) -> Any:
            given = {name: values.pop(name) for name in names}
            for name in PE_WORDS:
                if given.get(name) is not None:
                    given[name] = resolve_pe(sources, given[name], f"'--{name}'")
            return command(sources, wanted=Filter(**given), **values)

        for name in reversed(names):
            form, parse, meaning = FILTERS[name]
            click.option(f"--{name}", type=Parsed(form, parse), help=meaning)(with_it)
        return with_it

    return decorate
