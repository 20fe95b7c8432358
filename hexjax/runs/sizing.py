"""How many draws to run at once, and whether even one fits in memory."""

import os

import jax

from hexjax.errors import ModelError

# Elements in a chunk's largest array, and the most draws in a chunk. A CPU is fastest while the
# work stays in cache; an accelerator needs much more work to be kept busy.
_ELEMENTS = {"cpu": 2**18}
_DRAWS = {"cpu": 256}
_ACCELERATOR_ELEMENTS, _ACCELERATOR_DRAWS = 2**25, 2**14
_ALIVE_AT_ONCE = 4  # arrays of the largest size that a program holds, roughly


def chunk_size(elements: int) -> int:
    """A power of two that does not depend on the number of draws, so none recompiles."""
    backend = jax.default_backend()
    fits = _ELEMENTS.get(backend, _ACCELERATOR_ELEMENTS) // elements
    return min(2 ** max(fits.bit_length() - 1, 0), _DRAWS.get(backend, _ACCELERATOR_DRAWS))


def check_work_fits(elements: int, fix: str) -> None:
    check_fits(8 * _ALIVE_AT_ONCE * elements, "This run", fix)


def check_fits(size: float, what: str, fix: str) -> None:
    """Refuse at once what would exhaust the machine's memory."""
    if hasattr(os, "sysconf"):
        memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
        if size > 0.8 * memory:
            raise ModelError(
                f"{what} needs about {size / 1e9:,.0f} GB, but this machine has "
                f"{memory / 1e9:,.0f} GB. {fix}"
            )
