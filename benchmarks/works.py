"""The works that are timed, each with its peer."""

import dataclasses
from collections.abc import Callable
from functools import partial

import jax.numpy as jnp
import numpy as np
import pandas as pd

import hexjax as hx
from benchmarks.peers import cohorts, continuous, heor, hesim, simulations
from benchmarks.peers.answer import on_draws
from hexjax import survival as sv
from hexjax.examples import hip, oncology, partitioned, pgx, sick_sicker, three_state, two_clocks


@dataclasses.dataclass(frozen=True)
class Work:
    model: hx.Model
    engine: object
    draws: int
    baseline: tuple[Callable, int, float]  # a solver of one draw, how many to time, the tolerance
    tool: tuple[str, Callable, Callable] | None = None  # a name, whether it is installed, a runner
    quoted: float | None = None  # seconds a draw of the authors' R, measured on another day
    finer: object = None  # an engine with which this one must agree to 1e-6

    def peer(self, result):
        if self.tool and self.tool[1]():
            return self.tool[0], self.tool[2](self.model, result)
        solve, count, tolerance = self.baseline
        return "NumPy/SciPy baseline", on_draws(solve, result, count, tolerance)


def in_hesim(work, **terms):
    return "hesim", hesim.installed, partial(hesim.run, work, terms)


def partitioned_as_in_hesim():
    """Four patients, with treatment as terms of the log scale, which is all that hesim can take."""

    def structure(p, strategy, patient):
        arm = jnp.array([1.0, patient.female, strategy == "New 1", strategy == "New 2"])
        pfs, os = (
            sv.Weibull(shape=jnp.exp(b[0]), scale=jnp.exp(b[1:] @ arm)) for b in (p.pfs, p.os)
        )
        return hx.Partition(
            {"stable": pfs, "progressed": os},
            costs={
                "drug": {"stable": partitioned.DRUG[strategy], "progressed": 1500},
                "medical": {"stable": p.c_stable, "progressed": p.c_progressed},
            },
            effects={"qalys": {"stable": p.u_stable, "progressed": p.u_progressed}},
        )

    own, spread = partitioned.model, np.eye(5) * 0.02**2
    parameters = {
        "pfs": hx.multivariate_normal([*own.base["pfs"], 0.16, 0.27], cov=spread),
        "os": hx.multivariate_normal([*own.base["os"], 0.08, 0.13], cov=spread),
        **{name: x for name, x in own.parameters.items() if name[:2] in ("u_", "c_")},
    }
    people = {"female": [1, 1, 0, 0], "age": [55, 65, 55, 65]}
    return own.replace(
        structure=structure, parameters=parameters, population=people, subgroups=None
    )


RNG = np.random.default_rng(0)
PATIENTS = pd.DataFrame(
    {"age": RNG.normal(45, 7, 1000), "female": (RNG.random(1000) < 0.51).astype(int)}
)
PUBLISHED = hx.Markov(integration=sick_sicker.PUBLISHED_WEIGHTS)
TWO_CLOCKS = two_clocks.model.replace(strategies=["usual care"])
SIMULATED, FINEST = (simulations.two_clocks, 10, 5e-3), hx.Renewal(nodes=14, panels=6)
FIRST_LINE = ["shape", "one", "new1", "new2", "female", "age"]
CURVE = ["shape", "one", "female", "new1", "new2"]

WORKS = {
    "hip": Work(
        hip.model,
        hip.engine,
        10_000,
        (cohorts.hip, 1000, 1e-9),
        in_hesim("hip", weibull=["shape", "one", "age", "male", "new"]),
    ),
    "sick-sicker": Work(
        sick_sicker.model,
        PUBLISHED,
        10_000,
        (cohorts.sick_sicker, 1000, 1e-9),
        ("heormodel", heor.installed, heor.run),
    ),
    "tunnels": Work(
        sick_sicker.build(tunnels=True),
        PUBLISHED,
        10_000,
        (cohorts.sick_sicker, 100, 1e-9),
        quoted=0.36,
    ),
    "mgf": Work(
        three_state.model, hx.MGF(), 10_000, (continuous.three_state, 200, 1e-6), quoted=0.0097
    ),
    "embedded": Work(
        pgx.model, hx.Markov(cycle=1), 10_000, (continuous.pgx_exponential, 100, 1e-4), quoted=0.108
    ),
    "deq": Work(pgx.model, hx.DEQ(), 2000, (continuous.pgx_ode, 30, 1e-6), quoted=2.8),
    "des": Work(
        oncology.build(PATIENTS),
        hx.DES(patients=1000),
        1000,
        (partial(simulations.oncology, PATIENTS), 1000, None),
        in_hesim(
            "individual",
            progression=FIRST_LINE,
            death_stable=FIRST_LINE,
            death_progressed=["shape", "one", "female", "age"],
        ),
    ),
    "partitioned": Work(
        partitioned_as_in_hesim(),
        hx.PartitionedSurvival(),
        1000,
        (continuous.partitioned, 1000, 1e-4),
        in_hesim("partitioned", pfs=CURVE, os=CURVE),
    ),
    "renewal": Work(TWO_CLOCKS, hx.Renewal(), 1000, SIMULATED, finer=FINEST),
}
