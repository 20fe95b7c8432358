"""A small chain with a closed form, for the tests of chunks, devices and clusters."""

import numpy as np

import hexjax as hx


def structure(p, strategy, patient):
    death = p.death * (0.5 if strategy == "new" else 1.0)
    return hx.Chain("alive", 1, {("alive", "dead"): death}, costs={"care": {"alive": p.cost}})


PARAMETERS = {"death": hx.beta(20, 80), "cost": hx.gamma(mean=100, se=10)}
MODEL = hx.Model(structure, ["old", "new"], PARAMETERS, discount=0.0, horizon=10)


def life_years(draws):
    death = np.outer(draws["death"], [1, 0.5])
    return (1 - death / 2) * (1 - (1 - death) ** 10) / death
