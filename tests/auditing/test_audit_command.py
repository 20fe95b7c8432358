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


def test_a_report_takes_the_file_s_options(tmp_path, capsys):
    more = 'report_options = {"title": "Dossier", "scenarios": {"Lower": {"u": 0.5}}}\n'
    (path := tmp_path / "model.py").write_text(SOURCE + more)
    words = ["run", str(path), "--no-cache", "--report", str(page := tmp_path / "r.html")]
    assert main([*words, "--severity", "1.2"]) == 0
    assert "14.400" in capsys.readouterr().out  # 1.5 years at a utility of 8, weighted
    text = page.read_text("utf-8")
    assert all(x in text for x in ("Dossier", "u = 0.5", "Accepted as deliberate: spare"))
    assert main([*words, "--redact"]) == 1 and "would hide nothing" in capsys.readouterr().err
