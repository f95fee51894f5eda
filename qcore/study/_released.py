"""What the notebooks of earlier releases call, and today's do not. `qcore._aliases` puts each name where it was."""

from collections.abc import Iterator

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.figure import Figure

from qcore.instances import systems
from qcore.study import spread, tables, verdict
from qcore.study._pages.report import markdown
from qcore.study.figures import lessons
from qcore.study.replica.runs import Finished
from qcore.study.study import Study
from qcore.study.tables import Experiment, Results


def table9(study: Study, final: Results, tuned: Results) -> pd.DataFrame:
    """Table 9, with its schedules saved."""
    tables.save_table9_runs(study, final, tuned)
    return tables.against_table9(final, tuned)


def table4(relaxed: Results, rounded: Results, optimized: Results, table9: pd.DataFrame) -> pd.DataFrame:
    """The seconds of each stage."""
    return tables.table4_of(Experiment(relaxed, {}, _paired(rounded, optimized), {}, {}, {}, {}), table9)


def table6(study: Study, *grids: tuple[Results, Results, Results]) -> pd.DataFrame:
    """Table 6 from the three stages on a coarse and on a fine grid, with its schedules saved."""
    (coarse, *coarse_stages), (fine, *fine_stages) = grids
    experiment = Experiment(fine, {}, _paired(*fine_stages), {}, {}, coarse, _paired(*coarse_stages))
    tables.save_table6_runs(study, experiment)
    return tables.table6_of(experiment)


def on_quality(table9: pd.DataFrame, scored: pd.DataFrame, floor: float) -> Iterator[verdict.Claim]:
    """The claims on Table 9, from one run."""
    return verdict.on_one_run(table9, None)


def on_steps(table6: pd.DataFrame) -> Iterator[verdict.Claim]:
    """The claims on Table 6, from one run."""
    return verdict.on_one_run(None, table6)


def on_both(spread: spread.Spread, repeat: spread.Spread | None) -> Iterator[verdict.Claim]:
    """The claims on the seeded runs. They give a rate where `repeat` once left them undecided."""
    return verdict.on_spread(spread)


def verdict_summary(verdicts: pd.DataFrame) -> str:
    """How many claims have each verdict."""
    return ", ".join(f"{word}: {count}" for word, count in verdicts["verdict"].value_counts().items())


def verdict_in_words(verdicts: pd.DataFrame) -> str:
    """The verdicts as Markdown."""
    return markdown(verdict.shown(verdicts))


def spread_summary(table: pd.DataFrame) -> str:
    """The count of each outcome as Markdown."""
    return f"\n\n{markdown(spread.outcomes(table))}"


def spread_answer(table9: pd.DataFrame, compared: pd.DataFrame) -> str:
    """The outcomes, and the comparison at equal TV, as Markdown."""
    return f"{spread_summary(table9)}\n\n{markdown(spread.equal_tv_in_words(compared))}"


def rounding_errors(errors: pd.DataFrame) -> Figure:
    """The measured cost of rounding against the step length, under the paper's bound, for each case."""
    return lessons.rounding_costs(errors.reset_index().rename(columns={"Δt": "step length"}))


def couplings() -> Figure:
    """A heat map of each draw's couplings."""
    figure, axes = plt.subplots(2, 5, figsize=(11, 4.6))
    for qubits, row in zip((4, 6), axes, strict=True):
        for seed, ax in enumerate(row, 1):
            upper = systems.couplings(qubits, seed)
            edges = (0.5, qubits + 0.5)
            ticks = range(1, qubits + 1)
            image = ax.imshow(upper + upper.T, cmap="RdBu_r", vmin=-1, vmax=1, extent=(*edges, *edges[::-1]))
            ax.set(title=f"Energy{qubits}-{seed}", xticks=ticks, yticks=ticks, xlabel="spin j")
        row[0].set_ylabel("spin i")
    figure.colorbar(image, ax=axes, label="coupling $J_{ij}$")
    return figure


def _paired(rounded: Results, optimized: Results) -> dict[tuple[str, str], Finished]:
    return {key: Finished(rounded[key], result) for key, result in optimized.items()}
