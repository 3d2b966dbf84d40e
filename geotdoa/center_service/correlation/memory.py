"""How the correlators treat the heap."""

from functools import cache

import numpy as np


@cache
def keep_freed_memory() -> None:
    """Stop glibc from giving each minute's arrays back to the kernel, which costs a fifth of the time.

    It keeps up to twice the size of the largest block that was ever freed, if that was under 32 MB.
    """
    np.empty(30 << 20, np.uint8)
