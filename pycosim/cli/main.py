"""The commands and their options. Each imports its work when it is called, so that --help is quick."""

import gc
import os
import sys
from pathlib import Path
from typing import Annotated, Any

import typer
import typer.core

from pycosim.support.errors import InputError, PycosimError
from pycosim.support.version import __version__

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
setup = typer.Typer(no_args_is_help=True, rich_markup_mode=None, help="Installs OpenModelica or a Modelica library.")
app.add_typer(setup, name="setup")

ScenarioPath = Annotated[Path, typer.Argument(metavar="SCENARIO", help="A scenario.toml, an .ssp or an .ssd file.")]
Regime = Annotated[str | None, typer.Option(metavar="NAME", help="One of the scenario's regimes.")]
Overrides = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Changes a setting; repeatable.")
]
Folder = Annotated[Path | None, typer.Option(metavar="DIR", help="Where to write; below results/ by default.")]
Animation = Annotated[Path | None, typer.Option(metavar="FILE.gif", help="Also writes the schematic as a GIF.")]
Jobs = Annotated[int | None, typer.Option(metavar="N", help="Local processes; all cores by default.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Runs on Dask distributed instead.")]
Timeout = Annotated[float | None, typer.Option(metavar="SECONDS", help="The longest that one case may take.")]
Force = Annotated[bool, typer.Option("--force", help="Also replaces files that pycosim did not write.")]


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"pycosim {__version__}")
        raise typer.Exit


@app.callback()
def options(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Shows the version.")] = False,
) -> None:
    """Exports Modelica models as FMUs, and co-simulates them with Python controllers.

    Exit status: 0 done; 1 the run failed or a limit stopped it; 2 bad input.
    """


@app.command()
def build(
    models: Annotated[
        list[str] | None, typer.Argument(metavar="[MODEL]...", help="Full names; the Tanks library by default.")
    ] = None,
    source: Annotated[
        Path | None, typer.Option(metavar="PATH", help="The file or package folder of your models.")
    ] = None,
    backend: Annotated[str, typer.Option(metavar="auto|openmodelica|embedded", help="The exporter.")] = "auto",
    fmi: Annotated[int, typer.Option(metavar="2|3", help="The FMI version.")] = 2,
    platform: Annotated[
        str, typer.Option(metavar="LIST", help="Such as linux64,win64,darwin64; needs the zig extra.")
    ] = "",
    parameters: Annotated[
        list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="Builds a value in, such as N=8.")
    ] = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write <Name>.fmu.")] = Path("fmus"),
    force: Force = False,
) -> None:
    """Exports models as FMUs."""
    from pycosim.cli.build import build_models

    build_models(models or [], source, backend, fmi, platform, parameters or [], out, force)


class _RunParser(typer.core.TyperCommand):
    """Lets --realtime stand alone, for a factor of 1. Typer has no option whose value may be left out."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        following = [*args[1:], ""]
        words = [f"{x}=1" if x == "--realtime" and not _is_number(after) else x for x, after in zip(args, following)]
        return super().parse_args(ctx, words)


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


@app.command(cls=_RunParser)
def run(
    scenario: Annotated[
        Path, typer.Argument(metavar="FILE", help="A scenario.toml, an .ssp or an .ssd file; or one .fmu or .mo file.")
    ],
    regime: Regime = None,
    overrides: Overrides = None,
    out: Folder = None,
    all_regimes: Annotated[
        bool, typer.Option("--all-regimes", help="Runs each regime, and compares them on one page.")
    ] = False,
    report: Annotated[bool, typer.Option(help="Writes plot.png and report.html.")] = True,
    check_step: Annotated[bool, typer.Option("--check-step", help="Estimates each output's coupling error.")] = False,
    check_tolerance: Annotated[
        float | None, typer.Option(metavar="ERROR", help="The error to find a step for; 1e-4 by default.")
    ] = None,
    animate: Animation = None,
    log: Annotated[bool, typer.Option("--log", help="Turns on the FMUs' own logging, and shows it.")] = False,
    force: Force = False,
    parquet: Annotated[bool, typer.Option("--parquet", help="Also writes the table as result.parquet.")] = False,
    realtime: Annotated[
        float | None, typer.Option(metavar="[FACTOR]", help="Paces the run by the clock; 2 is twice as fast.")
    ] = None,
    save_state: Annotated[bool, typer.Option("--save-state", help="Also writes the last state, for --from.")] = False,
    start_from: Annotated[
        Path | None, typer.Option("--from", metavar="DIR", help="Goes on from the state in this result folder.")
    ] = None,
    model: Annotated[str | None, typer.Option(metavar="NAME", help="The model, if a .mo file has several.")] = None,
    inputs: Annotated[
        Path | None, typer.Option("--input", metavar="FILE", help="A table of inputs for an .fmu or a .mo file.")
    ] = None,
) -> None:
    """Runs a scenario or a single model, and writes a result folder."""
    from pycosim.cli.run import RunCommand, RunOptions

    gc.freeze()  # The modules hold no garbage, and searching them for it takes a tenth of a short run's time.
    how = RunOptions(
        report=report,
        check_step=check_step,
        check_tolerance=check_tolerance,
        log=log,
        force=force,
        parquet=parquet,
        realtime=realtime,
        save_state=save_state,
        start_from=start_from,
        model=model,
        inputs=inputs,
    )
    command = RunCommand(scenario, overrides or [], how)
    raise typer.Exit(command.run_all(regime, out, animate) if all_regimes else command.run_one(regime, out, animate))


@app.command()
def live(
    scenario: Annotated[
        Path, typer.Argument(metavar="FILE", help="A scenario.toml, an .ssp or an .ssd file; or one .fmu or .mo file.")
    ],
    regime: Regime = None,
    overrides: Overrides = None,
    port: Annotated[int, typer.Option(metavar="N", min=0, max=65535, help="A free one by default.")] = 0,
    browser: Annotated[bool, typer.Option(help="Opens the page in your browser.")] = True,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where Save makes its folders; below results/ by default.")
    ] = None,
) -> None:
    """Serves a page on this machine in which the scenario runs, with controls for its settings."""
    from pycosim.cli.live import serve_scenario

    serve_scenario(scenario, regime, overrides or [], port, browser, out)


@app.command()
def report(
    folders: Annotated[list[Path], typer.Argument(metavar="DIR...", help="Result folders; several are overlaid.")],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="DIR/report.html for one folder, else report.html.")
    ] = None,
    animate: Animation = None,
    force: Force = False,
) -> None:
    """Makes report.html from saved results."""
    from pycosim.cli.report import report_folders

    report_folders(folders, out, animate, force)


@app.command()
def sweep(
    scenario: ScenarioPath,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The sweep's folder. Run again to go on with it.")],
    vary: Annotated[
        list[str] | None, typer.Option(metavar="KEY=1,2,5|KEY=lo:hi:n", help="An axis of the grid.")
    ] = None,
    random: Annotated[
        list[str] | None, typer.Option(metavar="KEY=uniform(a,b)|KEY=normal(mean,std)", help="A sampled setting.")
    ] = None,
    samples: Annotated[int | None, typer.Option(metavar="N", help="The number of Latin hypercube samples.")] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="Seed for the samples.")] = 0,
    regime: Regime = None,
    overrides: Overrides = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    timeout: Timeout = None,
    keep: Annotated[bool, typer.Option("--keep", help="Also saves each case's signals.")] = False,
    force: Annotated[
        bool,
        typer.Option("--force", help="Starts anew where another sweep is, and replaces files that are in the way."),
    ] = False,
) -> None:
    """Runs a scenario over a grid or random samples of its settings."""
    from pycosim.cli.studies import sweep_scenario

    how = {
        "samples": samples,
        "seed": seed,
        "regime": regime,
        "jobs": jobs,
        "scheduler": scheduler,
        "timeout": timeout,
        "keep": keep,
        "force": force,
    }
    raise typer.Exit(sweep_scenario(scenario, out, vary or [], random or [], overrides or [], how))


@app.command()
def margins(
    scenario: ScenarioPath,
    loop: Annotated[str, typer.Option(metavar="INPUT", help="The input at which the loop is broken.")],
    at: Annotated[
        float | None, typer.Option(metavar="TIME", help="When to measure; the scenario's stop by default.")
    ] = None,
    regime: Regime = None,
    overrides: Overrides = None,
    out: Folder = None,
    size: Annotated[
        float | None, typer.Option(metavar="AMOUNT", help="The small step in the input; chosen by default.")
    ] = None,
    duration: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="How long to follow the response; chosen by default.")
    ] = None,
    force: Force = False,
) -> None:
    """Measures a loop's gain, phase and delay margins, and draws its Bode and Nyquist plots."""
    from pycosim.cli.design import measure_margins

    how = {"loop": loop, "at": at, "size": size, "duration": duration}
    raise typer.Exit(measure_margins(scenario, regime, overrides or [], how, out, force))


@app.command()
def tune(
    scenario: ScenarioPath,
    minimize: Annotated[str, typer.Option(metavar="METRIC", help="One of the scenario's [metrics].")],
    vary: Annotated[list[str], typer.Option(metavar="KEY=LO:HI", help="A setting to tune, with its bounds.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The tuning's folder. Run again to go on with it.")],
    require: Annotated[
        list[str] | None, typer.Option(metavar="METRIC<=X|METRIC>=X", help="What must hold in every case.")
    ] = None,
    random: Annotated[
        list[str] | None, typer.Option(metavar="KEY=uniform(a,b)|KEY=normal(mean,std)", help="An uncertain setting.")
    ] = None,
    samples: Annotated[
        int | None, typer.Option(metavar="N", help="How many to draw for --random; 8 by default.")
    ] = None,
    corners: Annotated[
        list[str] | None, typer.Option(metavar="KEY=A,B", help="An uncertain setting, by its values.")
    ] = None,
    over: Annotated[str, typer.Option(metavar="worst|mean", help="Which of the uncertain cases counts.")] = "worst",
    budget: Annotated[
        int | None, typer.Option(metavar="N", help="The most candidates to try; 140 for each key by default.")
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="Seed for the search and the samples.")] = 0,
    regime: Regime = None,
    overrides: Overrides = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    timeout: Timeout = None,
    force: Annotated[
        bool,
        typer.Option(
            "--force", help="Starts anew if the scenario has changed, and replaces files that are in the way."
        ),
    ] = False,
) -> None:
    """Finds the settings that minimise a metric, under requirements on others."""
    from pycosim.cli.design import tune_scenario

    how = {
        "minimize": minimize,
        "require": require or [],
        "samples": samples,
        "over": over,
        "budget": budget,
        "seed": seed,
        "regime": regime,
        "jobs": jobs,
        "scheduler": scheduler,
        "timeout": timeout,
        "force": force,
    }
    keyed = {"vary": vary, "random": random or [], "corners": corners or []}
    raise typer.Exit(tune_scenario(scenario, out, keyed, overrides or [], how))


@app.command()
def identify(
    file: Annotated[Path, typer.Argument(metavar="FILE.toml", help="The model, the data and what to fit.")],
    overrides: Overrides = None,
    out: Folder = None,
    force: Force = False,
) -> None:
    """Fits a model's parameters to measurements."""
    from pycosim.cli.studies import identify_model

    identify_model(file, overrides or [], out, force)


@app.command()
def pack(
    scenario: ScenarioPath,
    out: Annotated[Path, typer.Option(metavar="FILE.ssp", help="The package to write.")],
    regime: Regime = None,
    overrides: Overrides = None,
    force: Force = False,
) -> None:
    """Writes a scenario of FMUs as an SSP package."""
    from pycosim.cli.run import pack_scenario

    pack_scenario(scenario, regime, overrides or [], out, force)


@app.command()
def inspect(
    fmu: Annotated[Path, typer.Argument(metavar="FMU", help="An FMI 2 or 3 file.")],
    everything: Annotated[bool, typer.Option("--all", help="Also lists the internal variables.")] = False,
) -> None:
    """Shows an FMU's variables, capabilities and platforms."""
    from pycosim.cli.describe import inspect_fmu

    inspect_fmu(fmu, everything)


@app.command()
def new(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder to write; nothing is overwritten.")],
    experiment: Annotated[
        str | None, typer.Option("--from", metavar="NAME", help="Copies an experiment, such as two_tank.")
    ] = None,
) -> None:
    """Starts a project that runs as it stands."""
    from pycosim.cli.new import new_project

    new_project(folder, experiment)


@app.command()
def schema(kind: Annotated[str, typer.Argument(metavar="scenario|fit", help="The kind of file.")]) -> None:
    """Prints the JSON Schema with which editors complete and check your files."""
    from pycosim.cli.new import schema_file

    print(schema_file(kind).read_text(encoding="utf-8"), end="")


@app.command()
def doctor() -> None:
    """Says what was found, what is missing, and how to get it."""
    from pycosim.cli.doctor import examine_machine

    raise typer.Exit(examine_machine())


@app.command()
def cache(
    prune: Annotated[bool, typer.Option("--prune", help="Removes the entries; they are built again at need.")] = False,
    older_than: Annotated[
        float | None, typer.Option(metavar="DAYS", help="Prunes only what was not used for this long.")
    ] = None,
) -> None:
    """Shows the cache's folder and size, or prunes it."""
    from pycosim.cli.cache import manage_cache

    manage_cache(prune, older_than)


@setup.command()
def openmodelica() -> None:
    """Installs OpenModelica from conda-forge, unless it is there.

    It goes into pycosim's data folder (PYCOSIM_DATA), and needs micromamba, mamba or conda, but not root.
    """
    from pycosim.cli.setup import set_up_openmodelica

    set_up_openmodelica()


@setup.command()
def library(
    name: Annotated[str, typer.Argument(metavar="NAME", help="Such as Modelica, the Standard Library.")],
    version: Annotated[str, typer.Argument(metavar="[VERSION]", help="The index's best by default.")] = "",
    index: Annotated[str, typer.Option(metavar="URL|FILE", help="A package index in place of OpenModelica's.")] = "",
) -> None:
    """Installs a Modelica library with OpenModelica's package manager."""
    from pycosim.cli.setup import set_up_library

    set_up_library(name, version, index)


def main() -> None:
    from pycosim.cli.console import prepare_console

    prepare_console()
    if sys.argv[1:2] in (["run"], ["identify"], ["margins"], ["live"]) and "--help" not in sys.argv:
        from pycosim.cli.supervisor import supervise

        supervise()
    try:
        app(prog_name="pycosim")
    except PycosimError as error:
        print(error, file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except BrokenPipeError:  # as after `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        print(f"{error.filename or 'pycosim'}: {error.strerror or error}.", file=sys.stderr)
        sys.exit(2)
