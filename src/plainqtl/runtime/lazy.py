"""Things that are worked out once, at first need, though many threads may need them together."""

from collections.abc import Callable, Hashable
from threading import Lock
from typing import Any, Generic, TypeVar

Value = TypeVar("Value")

_in_the_making: dict[tuple[int, Hashable], Lock] = {}


def once(store: dict[Any, Value], key: Hashable, make: Callable[[], Value]) -> Value:
    """store[key], made if it is absent. Only threads that want this very entry wait for it."""
    if key not in store:
        entry = id(store), key
        with _in_the_making.setdefault(entry, Lock()):
            try:
                if key not in store:
                    store[key] = make()
            finally:
                _in_the_making.pop(entry, None)
    return store[key]


class lazy(Generic[Value]):
    """Python 3.11's `cached_property` has one lock for all objects, and later ones have none."""

    def __init__(self, function: Callable[[Any], Value]) -> None:
        self._function = function
        self.__doc__ = function.__doc__

    def __get__(self, owner: Any, kind: type | None = None) -> Value:
        if owner is None:
            return self  # type: ignore[return-value]
        value: Value = once(owner.__dict__, self._function.__name__, lambda: self._function(owner))
        return value
