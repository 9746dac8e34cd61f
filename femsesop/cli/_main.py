"""The command line. Whatever is slow to import waits until a command needs it."""

import argparse
import contextlib
import gc
import io
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

from femsesop.cli._cores import share_cores
from femsesop.cli._faults import is_first_process, run_alone, run_together
from femsesop.viz._scene_process import standing_by

_EXIT_STATUS = """exit status:
  0  the stopping rule was met, or the command did its work
  1  the stopping rule was not met (the best iterate is written), or a check failed
  2  the input or the installation is at fault"""


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return the exit status."""
    share_cores()
    try:
        with contextlib.ExitStack() as quiet:
            if not is_first_process():
                quiet.enter_context(contextlib.redirect_stdout(io.StringIO()))
                quiet.enter_context(contextlib.redirect_stderr(io.StringIO()))
            options = vars(_parser().parse_args(arguments))
    except SystemExit as stop:
        return 2 if stop.code and is_first_process() else 0
    name = options.pop("command")
    module, run = (
        ("_folders", run_alone) if name in ("init", "plot", "compare") else ("_runs", run_together)
    )
    module = f"_{name}" if name in ("demo", "design") else module
    is_program = arguments is None
    if is_program:
        gc.disable()  # The libraries are here to stay, so searching them for garbage is wasted.

    def command() -> int:
        function = getattr(import_module(f"femsesop.cli.{module}"), name)
        if is_program:
            gc.freeze()
            gc.enable()
        return function(**options)

    will_draw = name in ("solve", "validate", "demo", "plot") and not (
        options.get("no_plots") or options.get("show")
    )
    with standing_by() if will_draw and is_first_process() else contextlib.nullcontext():
        return run(command)


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object) -> None:
        print("femsesop", import_module("importlib.metadata").version("femsesop"))
        parser.exit()


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="femsesop",
        description="Reconstruct the coefficients of a PDE from measurements.\n"
        "Every command also runs under mpiexec -n N.",
        epilog=_EXIT_STATUS,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument(
        "--version",
        action=_Version,
        nargs=0,
        default=argparse.SUPPRESS,
        help="show the version and exit",
    )
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)

    def flag(to: argparse._ActionsContainer, name: str, purpose: str) -> None:
        to.add_argument(name, action="store_true", help=purpose)

    demo = command("demo", "compute the paper's four runs, and print them beside its figures")
    demo.add_argument("name", choices=["paper"])
    demo.add_argument("--out", type=Path, metavar="DIR", help="default: a new folder in results/")
    flag(demo, "--overwrite", "replace an earlier result")
    flag(demo, "--no-plots", "write the numbers only")

    init = command("init", "write a commented case that runs")
    init.add_argument("folder", type=Path, metavar="DIR")
    flag(init, "--overwrite", "replace an earlier case.toml")

    solve = command("solve", "reconstruct the unknown of a case")
    validate = command("validate", "solve a case, and test it on readings that are held out")
    for each in (solve, validate):
        each.add_argument("path", type=Path, metavar="CASE.toml")
        each.add_argument("--out", type=Path, metavar="DIR", help="default: results/CASE")
        earlier = each.add_mutually_exclusive_group()
        flag(earlier, "--resume", "continue from the folder's checkpoint")
        flag(earlier, "--overwrite", "replace an earlier result")
        flag(each, "--no-plots", "write the numbers only")
        flag(each, "--iterates", "store every iterate, for ParaView and as an animation")
    groups = ["auto", "experiment", "sensor", "period", "reading"]
    validate.add_argument("--by", choices=groups, default="auto", help="what to hold out at a time")
    validate.add_argument("--folds", type=int, metavar="N", help="the number of fits")

    compare = command("compare", "rank results on the same data")
    compare.add_argument("folders", type=Path, nargs="+", metavar="DIR")
    compare.add_argument("--by", choices=["aic", "evidence"], default="aic", help="default: aic")

    simulate = command("simulate", "write synthetic data that solve can read")
    simulate.add_argument("path", type=Path, metavar="CASE.toml")
    simulate.add_argument("--out", type=Path, metavar="FILE", required=True, help=".csv or .vtu")
    flag(simulate, "--overwrite", "replace an earlier file")

    design = command("design", "choose the best readings to add, from a table of candidates")
    design.add_argument("path", type=Path, metavar="CASE.toml")
    design.add_argument("--candidates", type=Path, metavar="FILE", required=True, help="x, y, ...")
    design.add_argument("--count", type=int, metavar="N", required=True, help="how many to choose")
    design.add_argument("--out", type=Path, metavar="FILE", required=True, help=".csv")
    design.add_argument("--for", dest="target", metavar="NAME", help="a forecast or a parameter")
    flag(design, "--overwrite", "replace an earlier file")
    flag(design, "--no-plots", "write the numbers only")

    check = command("check", "validate a case, and test its derivative and adjoint")
    check.add_argument("path", type=Path, metavar="CASE.toml")

    mesh = command("mesh", "print a mesh file's size, measure and tags")
    mesh.add_argument("path", type=Path, metavar="FILE")
    mesh.add_argument("--tags", type=Path, metavar="FILE", help="a second file that holds the tags")
    flag(mesh, "--json", "print JSON")

    plot = command("plot", "draw a stored result again")
    plot.add_argument("folder", type=Path, metavar="DIR")
    flag(plot, "--show", "open it in a window instead")

    command("schema", "print the JSON Schema of case files, with which editors complete keys")
    return parser
