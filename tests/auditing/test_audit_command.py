"""`hexjax audit` prints the findings, and takes what to accept from the file and its options."""

from hexjax.cli import main

SOURCE = """
import hexjax as hx

def structure(p, strategy, patient):
    return hx.Chain("well", 1, {("well", "dead"): 0.5}, effects={"qalys": {"well": p.u}})

model = hx.Model(structure, ["a"], {"u": 8, "spare": 1}, discount=0, horizon=20)
accept = ["spare"]
"""


def test_findings_and_exit_status(tmp_path, capsys):
    (path := tmp_path / "model.py").write_text(SOURCE)
    words = ["audit", str(path), "--no-cache"]
    assert main(words) == 0
    printed = capsys.readouterr().out
    assert "utility_above_one:well" in printed and "1 finding." in printed
    assert "Accepted: spare" in printed
    assert main([*words, "--strict"]) == 3
    assert main([*words, "--strict", "--accept", "well"]) == 0
    assert "No findings" in capsys.readouterr().out
