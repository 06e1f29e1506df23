"""Arrays that are kept for as long as there is room."""

from collections import OrderedDict
from collections.abc import Hashable

from ._arrays import Array

CACHE_BYTES = 256 << 20


class Cache:
    """The array that was used longest ago goes first."""

    def __init__(self) -> None:
        self.capacity = CACHE_BYTES
        self._arrays: OrderedDict[Hashable, Array] = OrderedDict()
        self._bytes = 0

    def get(self, key: Hashable) -> Array | None:
        if key in self._arrays:
            self._arrays.move_to_end(key)
        return self._arrays.get(key)

    def keep(self, key: Hashable, array: Array) -> Array:
        self._arrays[key] = array
        self._bytes += array.nbytes
        while self._bytes > self.capacity:
            self.forget(next(iter(self._arrays)))
        return array

    def forget(self, key: Hashable) -> None:
        if key in self._arrays:
            self._bytes -= self._arrays.pop(key).nbytes
