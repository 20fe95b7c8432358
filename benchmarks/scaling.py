"""How time and memory grow with the size of the work. Prints a row of JSON for one size."""

import json
import sys

import hexjax as hx
from benchmarks.measure import peak_megabytes, timed
from hexjax import survival as sv
from hexjax.examples import sick_sicker, three_state


def ladder(states=5, strategies=2, cycle=1.0, chain=True):
    """People climb a row of states, and may fall back or die from each."""

    def structure(p, strategy, patient):
        rates = {}
        for i in range(states - 1):
            rates[f"s{i}", "dead"] = p.death * (1 + i / states)
            if i < states - 2:
                rates[f"s{i}", f"s{i + 1}"] = p.worsen / (1 + int(strategy))
                rates[f"s{i + 1}", f"s{i}"] = 0.05
        costs = {"care": {f"s{i}": 100.0 * i for i in range(states - 1)}}
        if chain:
            return hx.Chain("s0", cycle, {k: r * cycle for k, r in rates.items()}, costs=costs)
        laws = {pair: sv.Exponential(rate=rate) for pair, rate in rates.items()}
        return hx.Multistate("s0", laws, costs=costs)

    parameters = {"death": hx.gamma(mean=0.02, se=0.002), "worsen": hx.gamma(mean=0.2, se=0.02)}
    names = [str(i) for i in range(strategies)]
    return hx.Model(structure, names, parameters, discount=0.03, horizon=40)


def psa(model, draws, engine=None):
    return lambda: hx.psa(model, draws, engine=engine, progress=False)


def simulation(patients):
    return lambda: hx.run(three_state.model, hx.DES(patients=patients), progress=False)


SIZES = {
    "Sick-Sicker, 100,000 draws": lambda: psa(sick_sicker.model, 10**5),
    "Sick-Sicker, 1 million draws": lambda: psa(sick_sicker.model, 10**6),
    "DES, 10 million patients": lambda: simulation(10**7),
    "DES, 100 million patients": lambda: simulation(10**8),
    "Chain, 10 states": lambda: psa(ladder(10), 2048),
    "Chain, 100 states": lambda: psa(ladder(100), 2048),
    "Chain, 10 states, 20 strategies": lambda: psa(ladder(10, 20), 2048),
    "Chain, 10 states, 1,460 cycles": lambda: psa(ladder(10, cycle=10 / 365), 2048),
    "Chain, 10 states, 14,600 cycles": lambda: psa(ladder(10, cycle=1 / 365), 2048),
    "Embedded Markov, 100 states": lambda: psa(ladder(100, chain=False), 256, hx.Markov(cycle=1)),
    "DEQ, 100 states": lambda: psa(ladder(100, chain=False), 256, hx.DEQ()),
    "MGF, 100 states": lambda: psa(ladder(100, chain=False).replace(horizon=float("inf")), 256),
}

if __name__ == "__main__":
    work = SIZES[sys.argv[1]]()
    first, warm = timed(work)[0], timed(work)[0]
    row = {"first call, s": f"{first:.1f}", "warm, s": f"{warm:.3g}"}
    print(json.dumps({"work": sys.argv[1], **row, "peak MB": f"{peak_megabytes():.0f}"}))
