"""Settings that belong to the whole process, which solves on several threads must share.

If each saved and restored them on its own, the last to finish could restore what another had set.
"""

from __future__ import annotations

import io
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, redirect_stdout
from typing import Any


class Shared:
    """The first thread to come enters a context, and the last to leave exits it."""

    def __init__(self, context: Callable[[], AbstractContextManager[Any]]) -> None:
        self._context, self._stack = context, ExitStack()
        self._lock, self._users = threading.Lock(), 0
        self._value: Any = None

    @contextmanager
    def __call__(self) -> Iterator[Any]:
        with self._lock:
            if not self._users:
                self._value = self._stack.enter_context(self._context())
            self._users += 1
        try:
            yield self._value
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._stack.close()


@contextmanager
def _ignoring_warnings() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


no_warnings = Shared(_ignoring_warnings)
no_output = Shared(lambda: redirect_stdout(io.StringIO()))
