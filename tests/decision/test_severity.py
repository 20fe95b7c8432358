import numpy as np
import pytest
from scipy.integrate import quad

import hexjax as hx
from hexjax import survival as sv

TABLE = sv.LifeTable(ages=[0, 70, 140], rates=[0.01, 0.1, 1.0])


def test_expected_qalys_by_direct_integration():
    def flow(age):
        hazard = 0.01 * (min(age, 70) - 60.5) + 0.1 * max(age - 70, 0)
        return np.exp(-hazard) * (0.8 if age < 75.2 else 0.7) * 1.035 ** (60.5 - age)

    known = quad(flow, 60.5, 130, points=[70, 75.2])[0]
    row = hx.shortfall(2.0, TABLE, age=60.5, norms={75.2: 0.7, 18: 0.8}, discount=0.035).iloc[0]
    assert row[["expected", "absolute", "proportional"]].tolist() == pytest.approx(
        [known, known - 2, 1 - 2 / known], rel=1e-10
    )


@pytest.mark.parametrize(
    ("years", "qalys", "weight"),
    [
        (40, 28.01, 1),
        (40, 28, 1.2),
        (40, 22.01, 1.2),
        (40, 22, 1.7),
        (10, 1.51, 1),
        (10, 1.5, 1.2),
        (10, 0.51, 1.2),
        (10, 0.5, 1.7),
    ],
)
def test_weights_at_the_boundaries(years, qalys, weight):
    immortal = sv.LifeTable(ages=[0, 100], rates=[0, 0])
    result = hx.Result.from_arrays([0], [qalys], ["care"])
    table = hx.shortfall(result, immortal, age=20, until=60, norms=lambda a: years / 40, discount=0)
    assert table.loc["care", "weight"] == weight


def test_a_table_that_ends_too_soon_and_bad_norms():
    with pytest.warns(hx.HexjaxWarning, match="ends at age 80"):
        hx.shortfall(
            1, sv.LifeTable(ages=[60, 70], rates=[0.01, 0.02]), age=60, norms=1, discount=0
        )
    for norms, message in [({65: 0.8}, "before age 60"), (85, "at most 1")]:
        with pytest.raises(hx.ModelError, match=message):
            hx.shortfall(1, TABLE, age=60, norms=norms, discount=0)
