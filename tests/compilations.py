"""Count the programs that XLA is asked for, whether or not its cache on disk has them."""

import contextlib

import jax.monitoring

_programs = []


def _note(event, seconds, **details):
    if event.endswith("backend_compile_duration"):
        _programs.append(details.get("fun_name"))


jax.monitoring.register_event_duration_secs_listener(_note)


@contextlib.contextmanager
def compilations():
    """A list that, after the block, names each program that was compiled in it."""
    before, names = len(_programs), []
    yield names
    names += _programs[before:]
