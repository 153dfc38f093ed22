"""Bring a lazy run's warnings and its finished result back to the process that built it.

Dask gives the caller only the array that was asked for, and forgets the rest. So the run's own tasks report home. Its
warnings are raised there and join its notes, and its result replaces its graph, so that nothing is computed twice.
"""

import weakref
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.task_spec import DataNode, Task, TaskRef

from hdxr.engine.guard import current_worker
from hdxr.engine.resources import active_client
from hdxr.errors import HdxrWarning, warn

#: The runs that this process built, by token, for as long as anything refers to their results.
_runs: "weakref.WeakValueDictionary[str, _Run]" = weakref.WeakValueDictionary()

#: On a worker: results that wait a moment to be fetched. An event would stay in the scheduler's log.
_outbox: dict[str, Any] = {}


class _Run(MaterializedLayer):
    """A run's graph."""

    on_warning: Callable[[str], None]


class LazyResult:
    """One lazy run's way home. It travels with the tasks."""

    def __init__(self, token: str) -> None:
        self.key, self.topic = f"hand-over-{token}", ""
        self._listen()

    def __getstate__(self) -> dict[str, Any]:
        """The run may be on its way to a client that was started after it was built."""
        if self.key in _runs:
            self._listen()
        return self.__dict__

    def _listen(self) -> None:
        client = active_client()
        if client is not None and not client.asynchronous and self.topic != (topic := f"hdxr-{client.id}"):
            self.topic = topic
            client.subscribe_topic(topic, _listener(weakref.ref(client)))

    def once(self, result: Delayed, on_warning: Callable[[str], None]) -> Delayed:
        """Give a value that is computed the first time only."""
        run = _Run({**result.__dask_graph__(), self.key: Task(self.key, self._deliver, TaskRef(result.key))})
        run.on_warning, _runs[self.key] = on_warning, run
        return Delayed(self.key, HighLevelGraph({self.key: run}, {self.key: set()}))

    def warn(self, messages: list[str]) -> None:
        """Call this in a task."""
        if self.key in _runs or (worker := current_worker()) is None:
            _warn_at_home(self.key, messages)
        elif self.topic:
            worker.log_event(self.topic, {"key": self.key, "warnings": messages})
        else:  # an asynchronous client has only Dask's own way
            from distributed import warn as warn_clients

            for message in messages:
                warn_clients(message, HdxrWarning)

    def _deliver(self, result: Any) -> Any:
        if self.key in _runs:
            _keep(self.key, result)
        elif self.topic and (worker := current_worker()) is not None:
            _outbox[self.key] = result
            worker.log_event(self.topic, {"key": self.key, "holder": worker.address})
        return result


def _listener(client: Callable[[], Any]) -> Callable[[Any], Any]:
    """A client handles its messages in order, so this is done before it hears that the run has finished."""

    async def listen(event: tuple[float, dict[str, Any]]) -> None:
        message = event[1]
        if "warnings" in message:
            return _warn_at_home(message["key"], message["warnings"])
        with suppress(Exception):  # a worker that has just gone costs only a second computation
            (result,) = (await client().run(_fetch, message["key"], workers=[message["holder"]])).values()
            _keep(message["key"], result)

    return listen


def _fetch(key: str) -> Any:
    return _outbox.pop(key)


def _keep(key: str, result: Any) -> None:
    if (run := _runs.get(key)) is not None:
        run.mapping = {key: DataNode(key, result)}


def _warn_at_home(key: str, messages: list[str]) -> None:
    report = getattr(_runs.get(key), "on_warning", warn)
    for message in messages:
        report(message)
