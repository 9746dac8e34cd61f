"""Case files and the challenge's demo, on simulated and on measured tanks."""

import importlib
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from problems.eit import tanks
from scipy import ndimage

import femsesop as fs
from femsesop.case.translation._assemble import assemble, read_case
from femsesop.cli._main import main
from femsesop.problems import ElectrodeModel

ROOT = Path(__file__).parents[3]
CASE = """
[eit]
electrodes = 16
injections = "injections.csv"
channels = "channels.csv"
voltages = "voltages.csv"
reference = { file = "water.mat", variable = "U" }
inclusions = true
"""
TANK = "[eit.tank]\nradius = 1\nwidth = 0.2\ncells = 16\n"
# The objects' centres in the photographs, over the tank's radius, and their signs.
PHOTOGRAPHS = {
    "2_3": [(0.42, 0.43, 1), (0.21, -0.40, 1)],
    "4_1": [(-0.10, 0.66, 1), (0.28, -0.22, -1)],
    "4_4": [(0.48, -0.03, 1), (0.13, -0.44, -1)],
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Each file has its own layout, as the files of different programs do."""
    folder = tmp_path_factory.mktemp("eit")
    np.savetxt(folder / "injections.csv", tanks.INJECTIONS.T, delimiter=",")
    np.savetxt(folder / "channels.csv", tanks.CHANNELS, delimiter=",")
    np.savetxt(folder / "square.csv", tanks.INJECTIONS[:, :16], delimiter=",")
    voltages = tanks.measure(2.0, tanks.two_objects)
    voltages[3, 4] = np.nan
    np.savetxt(folder / "voltages.csv", voltages.T, delimiter=",")
    scipy.io.savemat(folder / "water.mat", {"U": tanks.measure(2.0).reshape(-1, 1), "day": 3})
    return folder


@pytest.fixture
def demos(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "demos")
    return importlib.import_module


def test_a_case_file_gives_an_image_and_passes_the_check(folder):
    case, out = folder / "case.toml", folder / "out"
    case.write_text(CASE + TANK)
    assert main(["solve", str(case), "--out", str(out), "--no-plots"]) == 0
    assert tanks.overlap(fs.read_function(out, "log_contrast")) > 0.6
    background = json.loads((out / "summary.json").read_text())["parameters"]["parameters"]
    assert background == pytest.approx([2.0], rel=0.05)
    assert main(["check", str(case)]) == 0


def test_a_case_may_have_its_own_mesh(tmp_path):
    sides, pattern = ["left", "top", "right", "bottom"], tanks.adjacent(4)
    square = fs.builtin_mesh("square", 6)
    sigma = tanks.field(square, 3.0)
    model = ElectrodeModel(square, sides, pattern, pattern[:, :3], sigma, 0.1)
    voltages = fs.predict(model, fs.Output())
    np.savez(tmp_path / "a.npz", injections=pattern, channels=pattern[:, :3], voltages=voltages)
    keys = "".join(
        f'{key} = {{ file = "a.npz", variable = "{key}" }}\n'
        for key in ("injections", "channels", "voltages")
    )
    mesh = '[mesh]\nshape = "square"\ncells = 6\n'
    (tmp_path / "case.toml").write_text(f"{mesh}[eit]\nelectrodes = {sides}\n{keys}")
    problem = assemble(read_case(tmp_path / "case.toml")).problem
    assert problem.background == pytest.approx(3.0, rel=0.01)
    assert problem.contact == pytest.approx(0.1, rel=0.03)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CASE, r"one of \[eit.tank\] or \[mesh\]"),
        (CASE + TANK + "[data]\nnoise = 1", "data does not apply"),
        (CASE.replace("16", "12") + TANK, "injections.*each of the 12 electrodes"),
        (CASE.replace("16", "[1, 2]") + TANK, "their number"),
        (CASE + 'rows = "injections"\n' + TANK, r"voltages.*\(16, 32\) does not fit"),
        (CASE.replace("injections.csv", "square.csv").replace("voltages.csv", "square.csv") + TANK,
         "square, so say rows"),
        (CASE.replace('"U"', '"V"') + TANK, "reference.*no variable 'V'"),
        (CASE + TANK.replace("0.2", "20"), r"\[eit.tank\].*same unit"),
    ],
    ids=range(8),
)  # fmt: skip
def test_faulty_cases_name_their_cause(folder, text, message):
    (folder / "faulty.toml").write_text(text)
    with pytest.raises(fs.InputError, match=message):
        assemble(read_case(folder / "faulty.toml"))


@pytest.mark.parametrize("name", PHOTOGRAPHS)
def test_kit4_objects_are_where_the_photographs_show_them(test_data, tmp_path, name):
    (tmp_path / "kit4").symlink_to(test_data / "kit4")
    case = Path(shutil.copy(ROOT / f"demos/cases/kit4_{name}.toml", tmp_path))
    result = fs.solve(assemble(read_case(case)).problem)
    x = result.unknown.function_space.tabulate_dof_coordinates()[:, :2] / 0.14
    image, explained = result.unknown.x.array, np.zeros(len(x), dtype=bool)
    for *centre, sign in PHOTOGRAPHS[name]:
        near = np.linalg.norm(x - centre, axis=1) < 0.4
        assert np.linalg.norm(x[near & (sign * image > 0.85)].mean(axis=0) - centre) < 0.1
        explained |= near
    assert result.converged and np.abs(image[~explained]).max() < 0.85


def test_score_and_levels_are_the_challenges(test_data, demos):
    challenge, folder = demos("ktc2023_challenge"), test_data / "ktc2023"
    truth = scipy.io.loadmat(folder / "true1.mat")["truth"]
    assert challenge.score(truth, 0 * truth) == pytest.approx(0.0107847536)
    assert challenge.score(truth, truth) == pytest.approx(1)
    injections, _, voltages, _ = demos("ktc2023").read_target(folder / "data1.mat")
    masked = [challenge.at_level(voltages, injections, level) for level in range(1, 8)]
    assert [np.isfinite(v).sum() for v in masked] == [2356, 1624, 1404, 1200, 1012, 630, 513]
    assert [challenge.level_of(v) for v in masked] == list(range(1, 8))


def objects(classes):
    """The class and the pixels of each connected object."""
    labelled = [(kind, *ndimage.label(classes == kind)) for kind in (1, 2)]
    return [(kind, labels == k + 1) for kind, labels, count in labelled for k in range(count)]


def assert_none_is_missed_or_invented(truth, classes):
    assert all((classes[pixels] == kind).mean() > 1 / 3 for kind, pixels in objects(truth))
    assert all((truth[pixels] == kind).any() for kind, pixels in objects(classes))


@pytest.mark.parametrize("target", [1, 2])
def test_all_electrodes_give_each_objects_place_and_size(test_data, demos, target):
    demo, folder = demos("ktc2023"), test_data / "ktc2023"
    image, _ = demo.reconstruct(*demo.read_target(folder / f"data{target}.mat"))
    truth = scipy.io.loadmat(folder / f"true{target}.mat")["truth"]
    for (kind, true), (seen, found) in zip(
        objects(truth), objects(demo.segment(image)), strict=True
    ):
        assert seen == kind
        shift = np.subtract(ndimage.center_of_mass(found), ndimage.center_of_mass(true))
        assert np.linalg.norm(shift) < 0.02 * len(truth)
        assert found.sum() == pytest.approx(true.sum(), rel=0.2)


@pytest.mark.slow
def test_demo_on_a_folder_scores_what_the_manual_says(test_data, demos, tmp_path, capsys):
    """The targets at level 7 without their truths, after one that cannot be read."""
    challenge, folder, scores = demos("ktc2023_challenge"), test_data / "ktc2023", []
    for target in range(1, 5):
        content = scipy.io.loadmat(folder / f"data{target}.mat")
        voltages = challenge.at_level(content["Uel"].reshape(76, 31), content["Inj"], 7)
        masked = {"Inj": content["Inj"], "Uel": voltages.reshape(-1, 1)}
        scipy.io.savemat(tmp_path / f"data{target}.mat", masked)
    (tmp_path / "data0.mat").write_text("damaged")
    shutil.copy(folder / "ref.mat", tmp_path)
    assert demos("ktc2023").measured(tmp_path, tmp_path / "out") == 2
    printed = capsys.readouterr()
    assert "data0.mat" in printed.err and "level 7" in printed.out and "score" not in printed.out
    for target in range(1, 5):
        truth = scipy.io.loadmat(folder / f"true{target}.mat")["truth"]
        classes = scipy.io.loadmat(tmp_path / f"out/{target}.mat")["reconstruction"]
        assert_none_is_missed_or_invented(truth, classes)
        assert (tmp_path / f"out/{target}.png").exists()
        scores.append(challenge.score(truth, classes))
    manual = (ROOT / "docs/eit.md").read_text().splitlines()
    (row,) = (line for line in manual if line.startswith("| The 4 training targets"))
    assert np.mean(scores) == pytest.approx(float(row.split("|")[8]), abs=0.02)


def test_demo_on_a_simulated_tank(demos, tmp_path, monkeypatch):
    demo, challenge, scored = demos("ktc2023"), demos("ktc2023_challenge"), []
    score = challenge.score
    monkeypatch.setattr(challenge, "score", lambda *pair: scored.append(pair) or score(*pair))
    assert demo.simulated(tmp_path) == 0
    ((truth, classes),) = scored
    assert_none_is_missed_or_invented(truth, classes)
    # It is better than a perfect image that lies a tenth of the tank's radius to one side.
    assert score(truth, classes) > score(truth, np.roll(truth, len(truth) // 20, axis=1))
