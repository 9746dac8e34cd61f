"""The Python blocks of a page run in order, as one script."""

import re
from pathlib import Path

import pytest

import femsesop as fs


@pytest.mark.parametrize(
    "page",
    [
        "tutorial.md",
        "priors.md",
        "uncertainty.md",
        "forecasts.md",
        "sampling.md",
        "design.md",
        "time.md",
        "modes.md",
        "equations.md",
        "frequency.md",
        "readings.md",
        "shapes.md",
    ],
)
def test_every_block_runs_and_every_reconstruction_converges(page):
    path, names = Path(__file__).parents[2] / "docs" / page, {}
    text = path.read_text(encoding="utf-8")
    for block in re.findall(r"^```python\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        exec(compile(block, page, "exec"), names)
        if isinstance(result := names.get("result"), fs.Result):
            assert result.converged, block
            assert not result.error > 0.5 * result.history[0].error, block
    assert "result" in names
    assert all((path.parent / image).exists() for image in re.findall(r"\((images/.*?)\)", text))
