"""BLAS threads. NumPy and SciPy each bring a pool, and the two slow each other down."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

# These load their BLAS, so that the controller sees it.
import cyipopt  # noqa: F401
import scipy.linalg  # noqa: F401
from threadpoolctl import ThreadpoolController

from sosmom.solvers.process import Shared


@contextmanager
def _one_thread() -> Iterator[tuple[ThreadpoolController, int]]:
    controller = ThreadpoolController().select(user_api="blas")
    most = max((pool["num_threads"] for pool in controller.info()), default=1)
    with controller.limit(limits=1):
        yield controller, most


_single = Shared(_one_thread)


class Threads:
    """One thread for the many small products; as many as the user had for a large one."""

    def __init__(self) -> None:
        self._controller: ThreadpoolController | None = None
        self.most = 1

    @contextmanager
    def single(self) -> Iterator[None]:
        with _single() as (self._controller, self.most):
            try:
                yield
            finally:
                self._controller = None

    def for_size(self, size: int) -> AbstractContextManager[Any]:
        if self._controller is None or size < 700:
            return nullcontext()
        return self._controller.limit(limits=self.most)
