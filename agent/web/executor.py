"""Where the web's answers are worked out: in threads, so that the loop stays free for SNMP."""

import asyncio
import time
from collections.abc import Callable
from typing import NamedTuple, TypeVar

from agent.diagnosis.scope.vrfs import VrfScope
from agent.query.live import AgentState, LiveReading
from agent.query.reading import Reading
from agent.tables.model import Model
from agent.web.refusal import RefusalError
from agent.worker import Worker
from schema.settings.model import Settings
from schema.store.database import Database

T = TypeVar("T")

ANSWER_SECONDS = 30.0


class AgentView(NamedTuple):
    """What the agent lends to the web."""

    database: Database
    model: Callable[[], Model]
    steady: asyncio.Lock  # the model's network stays as it is while this is held
    is_caught_up: Callable[[], bool]


class QueryExecutor:
    """Runs a question on the agent's network or on the store, each in threads of its own."""

    def __init__(self, source: AgentView) -> None:
        self._source = source
        self._turn = asyncio.Lock()  # so that the follower waits behind one answer, and not behind a queue
        self._memory, self._store, self._drawer = Worker("memory"), Worker("past", 2), Worker("drawer")

    @property
    def settings(self) -> Settings:
        return self._source.model().settings

    @property
    def seq(self) -> int:
        """It moves with each change that the agent follows."""
        return self._source.model().seq

    async def from_memory(self, scope: VrfScope, question: Callable[[Reading], T]) -> T:
        """For the present. The answer must be plain values, as the routes go on changing."""
        async with self._turn:
            await self._source.steady.acquire()
            answer = asyncio.ensure_future(self._answer_steadily(scope, question))
            answer.add_done_callback(lambda done: done.cancelled() or done.exception())
            return await asyncio.shield(answer)  # a thread cannot be stopped, so it must keep the lock

    async def _answer_steadily(self, scope: VrfScope, question: Callable[[Reading], T]) -> T:
        source = self._source
        try:
            model = source.model()
            if model.checker is None:
                raise RefusalError(503, "the agent is still loading the routes", {"Retry-After": "2"})
            state = AgentState(
                model.checker, model.scoped, model.tables, model.collector.health, source.is_caught_up()
            )
            reading = LiveReading(source.database, scope, state)
            return await self._memory.call(lambda: _answer(reading, question))
        finally:
            source.steady.release()

    async def from_store(self, scope: VrfScope, question: Callable[[Reading], T]) -> T:
        """As a command would."""
        reading = Reading(self.settings, self._source.database, scope)
        return await self._store.call(lambda: _answer(reading, question))

    async def draw(self, render: Callable[[], T]) -> T:
        return await self._drawer.call(render)


def _answer(reading: Reading, question: Callable[[Reading], T]) -> T:
    reading.deadline = time.monotonic() + ANSWER_SECONDS - 1
    with reading:
        return question(reading)
