"""The subcommands, and the options that they share."""

from importlib.metadata import version
from typing import Annotated

import typer

from dro_edl_gym.cli.bench import bench
from dro_edl_gym.cli.calibrate import calibrate
from dro_edl_gym.cli.check import check
from dro_edl_gym.cli.dataset import dataset
from dro_edl_gym.cli.doctor import doctor
from dro_edl_gym.cli.errors import writing
from dro_edl_gym.cli.listing import list_names
from dro_edl_gym.cli.paper import paper
from dro_edl_gym.cli.perceive import perceive
from dro_edl_gym.cli.replay import replay
from dro_edl_gym.cli.report import report
from dro_edl_gym.cli.run import run
from dro_edl_gym.cli.stress import stress
from dro_edl_gym.cli.track import track
from dro_edl_gym.cli.train import detector, estimator, tracker
from dro_edl_gym.cli.train_policy import policy
from dro_edl_gym.cli.train_surrogate import surrogate

app = typer.Typer(
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command()(writing(stress))
app.command()(writing(bench))
app.command()(writing(report))
app.command()(writing(paper))
app.command()(writing(run))
app.command()(check)
app.command("list")(list_names)
app.command()(writing(dataset))
app.command()(writing(perceive))
app.command()(writing(track))
app.command()(writing(replay))
app.command()(writing(calibrate))
app.command()(doctor)

_train = typer.Typer(help="Train a network, a surrogate or a policy.")
_train.command()(writing(estimator, resumes=True))
_train.command()(writing(detector, resumes=True))
_train.command()(writing(tracker))
_train.command()(writing(surrogate))
_train.command()(writing(policy, resumes=True))
app.add_typer(_train, name="train")


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"dro-edl {version('dro-edl-gym')}")
        raise typer.Exit


@app.callback()
def _shared_options(
    show_version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
    debug: Annotated[
        bool, typer.Option("--debug", help="Show a failure's traceback. Works in any position.")
    ] = False,
) -> None:
    """Find out whether a driving controller stays safe when its perception is wrong."""
