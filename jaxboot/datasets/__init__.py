"""Three small public data sets."""

import csv
from importlib import resources
from typing import Literal

import numpy as np

from jaxboot import checks
from jaxboot.data.sample import Sample

__all__ = ["breast_cancer", "channing", "switches"]


def _load(name: str) -> dict[str, np.ndarray]:
    header, *rows = csv.reader(resources.files(__name__).joinpath(f"{name}.csv").read_text("utf-8").splitlines())
    return {title: np.array(values) for title, values in zip(header, zip(*rows))}


def channing(sex: Literal["male", "female", "both"] | None = "male", truncated: bool = False) -> Sample:
    """Ages in months at death or censoring in the Channing House retirement centre: 97 men and 365 women.

    From Hyde (1980), as distributed in R's `boot::channing` (licence "Unlimited").

    Args:
        sex: "male", "female", or "both" (also None), which adds the column "sex".
        truncated: use the ages at entry. This leaves out the five residents whose entry age is at or past their exit
            age, who were never at risk. Efron (1981) ignores entry, and keeps them.

    >>> channing()
    Sample(97 subjects, 46 deaths, times 777 to 1153)
    """
    both = checks.choice("sex", sex, ("male", "female", "both", None)) in ("both", None)
    data = _load("channing")
    entry, time, died = (data[name].astype(float) for name in ("age_at_entry", "age_at_exit", "died"))
    rows = (both | (data["sex"] == sex)) & ((entry < time) | (not truncated))
    columns = {"sex": data["sex"][rows]} if both else None
    return Sample(time[rows], died[rows], entry=entry[rows] if truncated else None, columns=columns)


def breast_cancer() -> Sample:
    """Months of survival of 32 women whose tumours stained positive for HPA.

    From Leathem and Brooks (1987), as in R's `HSAUR3::mastectomy`, with one censored time corrected from 145 to 154,
    which gives the fit published by Arasan and Adam (2014).
    """
    data = _load("breast_cancer")
    return Sample(data["months"].astype(float), data["died"].astype(float))


def switches(mode: Literal["A", "B", "either", "both"] = "A") -> Sample:
    """Millions of operations until 40 mechanical switches failed, from Table 1 of Nair (1984).

    Args:
        mode: the failure mode "A" or "B", which the other mode censors; or "both" (also "either"), for all failures,
            with their modes as the causes.
    """
    data, both = _load("switches"), checks.choice("mode", mode, ("A", "B", "either", "both")) in ("either", "both")
    failed = np.isin(data["mode"], ["A", "B"] if both else [mode])
    return Sample(data["time"].astype(float), failed, cause=data["mode"] if both else None)
