"""Learning curves from the folders of `dro-edl train policy`:

python benchmarks/learning_curves.py docs/images/learning.png PPO=runs/ppo SAC=runs/sac
"""

import argparse
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, PercentFormatter

PANELS = {"success_rate": "Success", "collision_rate": "Collision", "reward": "Reward an episode"}
STYLES = [("#0072b2", "-"), ("#e69f00", "--"), ("#009e73", "-."), ("#cc79a7", ":")]


def draw(logs: dict[str, pd.DataFrame]) -> Figure:
    figure = Figure(figsize=(10, 3.2), layout="constrained")
    for axes, (column, title) in zip(figure.subplots(1, 3), PANELS.items(), strict=True):
        for index, (label, log) in enumerate(logs.items()):
            colour, dashes = STYLES[index % len(STYLES)]
            axes.plot(log["steps"], log[column], dashes, color=colour, marker=".", label=label)
        axes.set(title=title, xlabel="Steps", xlim=(0, None))
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
        if column.endswith("_rate"):
            axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.3)
    figure.axes[0].legend(frameon=False, loc="lower right")
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("picture", type=Path)
    parser.add_argument("runs", nargs="+", metavar="LABEL=FOLDER")
    arguments = parser.parse_args()
    logs = {}
    for run in arguments.runs:
        label, _, folder = run.rpartition("=")
        path = Path(folder, "progress.csv")
        if not path.is_file():
            parser.error(f"{path}: no such file. Give the --out of dro-edl train policy.")
        log = pd.read_csv(path)
        if not {"steps", *PANELS} <= set(log):
            parser.error(f"{path}: its columns have changed. Give the file as training wrote it.")
        logs[label or folder] = log
    draw(logs).savefig(arguments.picture, dpi=130)


if __name__ == "__main__":
    main()
