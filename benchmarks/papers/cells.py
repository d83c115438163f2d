"""A rerun value beside the published one."""

import dataclasses

import numpy as np

from benchmarks.report import markdown

SIGMAS = 3


@dataclasses.dataclass
class Cell:
    ours: float
    error: float
    paper: str | None = None
    """As printed, so that its rounding is known."""
    paper_error: float = 0.0

    @property
    def differs(self) -> bool:
        """Whether the two are further apart than the paper's rounding and three joint Monte Carlo errors."""
        if self.paper is None:
            return False
        rounding = 0.5 * 10.0 ** -len(self.paper.partition(".")[2])
        return abs(self.ours - float(self.paper)) > rounding + SIGMAS * np.hypot(self.error, self.paper_error)

    def __str__(self) -> str:
        ours = f"{self.ours:.3f}±{self.error:.3f}".replace("0.", ".")
        return (
            ours if self.paper is None else f"**{ours} / {self.paper}**" if self.differs else f"{ours} / {self.paper}"
        )


def mean(values: np.ndarray, paper: str | None = None, paper_trials: int = 1) -> Cell:
    """The mean of a result over the trials that have one."""
    values = np.asarray(values, float)
    values = values[~np.isnan(values)]
    return Cell(values.mean(), values.std() / np.sqrt(len(values)), paper, values.std() / np.sqrt(paper_trials))


def deviation(values: np.ndarray, paper: str | None, paper_trials: int) -> Cell:
    """The standard deviation of a result over trials."""
    squares = mean((values - np.nanmean(values)) ** 2, paper, paper_trials)
    root = np.sqrt(squares.ours)
    return Cell(root, squares.error / (2 * root), paper, squares.paper_error / (2 * root))


def share(value: float, trials: int, paper: str | None = None, paper_trials: int = 1) -> Cell:
    """A share of trials. The paper's error is taken at the midpoint, so that a share of 0 still has one."""
    middle = value if paper is None else (value + float(paper)) / 2
    return Cell(value, np.sqrt(value * (1 - value) / trials), paper, np.sqrt(middle * (1 - middle) / paper_trials))


@dataclasses.dataclass
class Table:
    title: str
    header: list[str]
    rows: list[list[Cell | str | int | float]]

    def __str__(self) -> str:
        cells = [cell for row in self.rows for cell in row if isinstance(cell, Cell) and cell.paper is not None]
        tally = (
            f" {sum(not cell.differs for cell in cells)} of {len(cells)} published cells reproduce." if cells else ""
        )
        return f"{self.title}{tally}\n\n{markdown(self.header, self.rows)}"
