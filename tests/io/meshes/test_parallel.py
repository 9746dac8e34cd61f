"""Meshes on several ranks. Run as a script, this file is the program that the tests launch."""

import csv
import json
import re
import sys
from pathlib import Path

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest

from femsesop.core._errors import InputError
from femsesop.io.meshes import builtin_mesh, describe, read_mesh

MESHES = Path(__file__).parents[3] / "meshes"
comm = MPI.COMM_WORLD


def describe_files(*paths):
    tags = {"mesh.xdmf": "mf.xdmf"}
    paths = map(Path, paths)
    return {
        p.name: describe(read_mesh(p, tags=p.with_name(tags[p.name]) if p.name in tags else None))
        for p in paths
    }


def own_meshes():
    """For each mesh: a checksum of its cells, an integral, and whether selections hold ghosts."""
    results, regions = [], {"east": lambda x: x[0] > 0.5}
    for domain, side in [
        (read_mesh(MESHES / "bracket.msh", refine=1), "wall"),
        (read_mesh(MESHES / "lshape.msh", refine=1), "left"),
        (builtin_mesh("cube", 4), "left"),
        (builtin_mesh("square", 1, towards=[(0, 0.3)], growth=0.5, regions=regions), "left"),
    ]:
        mesh, dim = domain.mesh, domain.mesh.topology.dim
        owned = domain.cells()[: mesh.topology.index_map(dim).size_local]
        checksum = np.sin(99 * dolfinx.mesh.compute_midpoints(mesh, dim, owned)).sum()
        checksum += sum(tag.size for tag in domain.tags) / comm.size
        form = dolfinx.fem.form(1 * domain.ds(side) + 10 * domain.ds([side, 3]))
        facets = mesh.topology.index_map(dim - 1)
        every = np.arange(facets.size_local + facets.num_ghosts, dtype=np.int32)
        expected = every[dolfinx.mesh.compute_midpoints(mesh, dim - 1, every)[:, 0] < 1e-9]
        wrong = not np.array_equal(domain.facets(side), expected)
        wrong |= not np.isin(expected, domain.facets("all")).all()
        results += comm.allreduce(
            np.array([checksum, dolfinx.fem.assemble_scalar(form), wrong])
        ).tolist()
    return results


def faults():
    messages = []
    for build in (
        lambda: read_mesh("absent.msh"),
        lambda: read_mesh(__file__),
        lambda: builtin_mesh("square", 1),
        lambda: builtin_mesh("square", 4).ds("lid"),
    ):
        with pytest.raises(InputError) as caught:
            build()
        messages.append(comm.allgather(str(caught.value)))
    return messages


def launch(mpirun, ranks, *arguments):
    done = mpirun(ranks, __file__, *arguments)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_three_ranks_hold_the_same_mesh_as_one(mpirun):
    results = launch(mpirun, 3, "own_meshes")
    assert results == pytest.approx(own_meshes(), rel=1e-9, abs=1e-9)
    assert results[2::3] == [0, 0, 0, 0]


def test_every_rank_gets_the_message(mpirun):
    expected = ["No such file", "no known mesh format", "fewer cells", 'no boundary tag "lid"']
    for messages, words in zip(launch(mpirun, 3, "faults"), expected, strict=True):
        assert [words in message for message in messages] == [True] * 3


@pytest.mark.parametrize("ranks", [1, 3])
def test_third_party_meshes_match_their_manifest(mpirun, test_data, ranks):
    folder = test_data / "meshes"
    rows = list(csv.DictReader((folder / "manifest.tsv").read_text().splitlines(), delimiter="\t"))
    found = launch(mpirun, ranks, "describe_files", *(folder / row["file"] for row in rows))
    listed = {row["file"]: row["tags"] for row in rows}
    listed["mesh.xdmf"] += "; " + listed["mf.xdmf"]
    for row in rows:
        facts, text = found[row["file"]], listed[row["file"]]
        dim = facts["dimension"]
        split = sum(map(int, re.findall(r"\+quad\((\d+)\)", row["cell_type"])))
        assert facts["cells"] == int(row["n_top_cells"]) + split
        assert facts["vertices"] == int(row["n_used_vertices"])
        assert facts["measure"] == pytest.approx(float(row["measure"]), rel=1e-10)
        text = text.replace("blocks", f"dim{dim}").replace("side sets", f"dim{dim - 1}")
        expected = {
            (int(d), int(number)): int(count) + split * (int(d) == dim)
            for d, pairs in re.findall(r"dim(\d)((?: \d+:\d+)+)", text)
            for number, count in re.findall(r"(\d+):(\d+)", pairs)
        }
        tags = {(tag["dimension"], tag["number"]): tag for tag in facts["tags"]}
        assert {key: tag["count"] for key, tag in tags.items() if tag["count"]} == expected
        for name, number, d in re.findall(r"(\S+)=(\d+)\(dim(\d)\)", text):
            assert tags[int(d), int(number)]["name"] == name


if __name__ == "__main__":
    result = globals()[sys.argv[1]](*sys.argv[2:])
    if comm.rank == 0:
        print(json.dumps(result))
