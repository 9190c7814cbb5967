"""Keep BLAS to one thread while it works on small matrices.

Its threads spin while they wait for each other. When the cores are busy, as beside a running
deconvolution, that makes many small products twenty times slower than one thread does them.
"""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

# The limit holds for the whole process, so the last caller to leave is the one that lifts it.
_lock = threading.Lock()
_limit = ExitStack()
_callers = 0
_controller = cache(ThreadpoolController)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """A context manager, and a decorator."""
    global _callers
    with _lock:
        if _callers == 0:
            _limit.enter_context(_controller().limit(limits=1, user_api="blas"))
        _callers += 1
    try:
        yield
    finally:
        with _lock:
            _callers -= 1
            if _callers == 0:
                _limit.close()
