"""The demos on measured records, against least-squares fits of the closed forms."""

import json
import shutil
from pathlib import Path

import pytest

from femsesop.cli._main import main

CASES = Path(__file__).parents[2] / "demos" / "cases"
# Of Theis's and Hantush's solutions: each value with its relative deviation, and the residual.
PUMPING = {
    "oude_korendijk": ({"T": (462.6, 0.025), "S": (1.779e-4, 0.094)}, 0.05006),
    "dalem": ({"T": (1677, 0.026), "S": (1.762e-3, 0.065), "C": (331, 0.23)}, 0.005917),
}


def solve(name, data, folder):
    shutil.copytree(data, folder / data.name)
    case = shutil.copy(CASES / f"{name}.toml", folder)
    assert main(["solve", str(case), "--out", str(folder / "out"), "--no-plots"]) == 0
    summary = json.loads((folder / "out/summary.json").read_text())
    warning, *others = summary["warnings"]
    # Once the intervals are widened, an aquifer without leakage fits Dalem's readings too.
    assert ["no upper limit on C" in each for each in others] == [True] * (
        "C" in summary["estimates"]
    )
    assert "correlated in time" in warning
    assert ('offset = "auto"' in warning) == (name == "dalem")
    return summary


@pytest.mark.parametrize("site", PUMPING)
def test_a_pumping_test_gives_the_published_aquifer(site, test_data, tmp_path):
    summary, (expected, residual) = solve(site, test_data / "pumping", tmp_path), PUMPING[site]
    starts = {each["name"]: each["initial"] for each in summary["settings"]["unknown"]}
    for name, (value, share) in expected.items():
        assert not 0.1 < starts[name] / value < 10
        assert summary["estimates"][name]["value"] == pytest.approx(value, rel=share / 2)
        assert summary["estimates"][name]["std"] == pytest.approx(share * value, rel=0.25)
    assert summary["residual"] == pytest.approx(residual, rel=0.01)


def test_a_thermal_response_test_widens_its_interval_for_correlated_residuals(test_data, tmp_path):
    estimates = solve("thermal_response", test_data / "thermal", tmp_path)["estimates"]
    k, white = estimates["k"], 2 * 1.96 * 0.00073
    assert k["value"] == pytest.approx(2.192, rel=0.02)
    assert estimates["R"]["value"] == pytest.approx(0.1089, rel=0.02)
    assert k["upper"] - k["lower"] > 10 * white
