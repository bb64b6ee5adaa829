"""Running many independent fits as one: calls of the same shape are stacked with ``vmap``.

Each task keeps its own plain control flow, in a thread. A ``stackable`` call waits until every
task waits or has ended, and then all calls of one function and shape run as one batch.
"""

import contextvars
import functools
import inspect
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, TypeVar

import jax
import numpy as np

from electmodels._runtime import float64, inheriting_device
from electmodels.fitting._batching import map_in_chunks
from electmodels.fitting._compiling import is_traced, tuned_jit

R = TypeVar("R")

_ROUND: contextvars.ContextVar["_Round | None"] = contextvars.ContextVar("round", default=None)


def stackable(function: Callable[..., Any], static_argnames: Sequence[str] = ()) -> Any:
    """``jax.jit`` for a solver that batch runs may stack. It returns arrays only."""
    compiled = tuned_jit(function, static_argnames)
    signature = inspect.signature(function)

    @functools.wraps(function)
    def call(*args: Any, **kwargs: Any) -> Any:
        current = _ROUND.get()
        if current is None or is_traced((args, kwargs)):
            return compiled(*args, **kwargs)
        arguments = signature.bind(*args, **kwargs).arguments
        static = tuple((name, arguments.pop(name)) for name in static_argnames if name in arguments)
        leaves, structure = jax.tree.flatten(arguments)
        leaves = [np.asarray(leaf) for leaf in leaves]
        shapes = tuple(jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves)
        return current.wait_for(_Kind(compiled, static, structure, shapes), leaves)

    return call


def run_stacked(tasks: Sequence[Callable[[], R]]) -> list[R]:
    """Each task's result, with the ``stackable`` calls of all tasks batched."""
    current = _Round(len(tasks))

    @inheriting_device
    def run(task: Callable[[], R]) -> R:
        _ROUND.set(current)
        try:
            return task()
        finally:
            current.pause(None)

    with ThreadPoolExecutor(len(tasks)) as pool:
        results = [pool.submit(run, task) for task in tasks]
        current.serve()
    return [result.result() for result in results]


@dataclass(frozen=True)
class _Kind:
    """The calls that can share a batch. It is also the function that is mapped over them."""

    compiled: Any
    static: tuple[tuple[str, Any], ...]
    structure: Any
    shapes: tuple[jax.ShapeDtypeStruct, ...]

    def __call__(self, leaves: Sequence[Any], shared: None) -> Any:
        return self.compiled(**jax.tree.unflatten(self.structure, leaves), **dict(self.static))


class _Round:
    def __init__(self, tasks: int) -> None:
        self._active = tasks
        self._waiting: list[tuple[_Kind, list[np.ndarray], Future[Any]]] = []
        self._changed = threading.Condition()

    def wait_for(self, kind: _Kind, leaves: list[np.ndarray]) -> Any:
        answer: Future[Any] = Future()
        self.pause((kind, leaves, answer))
        return answer.result()

    def pause(self, call: Any) -> None:
        with self._changed:
            self._waiting += [call] if call else []
            self._active -= 1
            self._changed.notify()

    def serve(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._active == 0)
                calls, self._waiting = self._waiting, []
                self._active = len(calls)
            if not calls:
                return
            for kind in dict.fromkeys(kind for kind, _, _ in calls):
                _, items, answers = zip(*(call for call in calls if call[0] == kind), strict=True)
                try:
                    for answer, value in zip(answers, _stacked(kind, items), strict=True):
                        answer.set_result(value)
                except Exception as error:  # the waiting tasks must not hang
                    for answer in answers:
                        answer.set_exception(error)


@float64
def _stacked(kind: _Kind, items: Sequence[list[np.ndarray]]) -> list[Any]:
    stacked = [np.stack(leaves) for leaves in zip(*items, strict=True)]
    values = map_in_chunks(kind, stacked, bytes_per_item=_bytes_per_call(kind))
    return [jax.tree.map(lambda leaf, n=n: leaf[n], values) for n in range(len(items))]


@functools.lru_cache(maxsize=256)
def _bytes_per_call(kind: _Kind) -> int:
    use: Any = jax.jit(kind).lower(kind.shapes, None).compile().memory_analysis()
    return max(use.temp_size_in_bytes + use.argument_size_in_bytes + use.output_size_in_bytes, 1)
