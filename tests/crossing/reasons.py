"""Which pairs warn or refuse, and why; and where a property cannot apply.

A line gives words of the message, the designs, the methods, and then the checks that the message excuses. List a
reason only if it is true of those pairs, and excuse only what it tells the reader not to trust.
"""

from tests.crossing.listing import exempt, refuses, warns

EMPTY_GROUP = "no event in a group|one event in a group|small group"
FEW_DEATHS = f"{EMPTY_GROUP}|long plateau"
DELAYED = "late entrants|entrants after the time|risk set that empties"
WEIGHTED = "*weights|survey"
CLUSTERED = "several rows, no id|matched pairs|ten clusters|survey"

COX = "*Cox*|Breslow*|standardized*|proportional hazards*|plot: forest|plot: prediction|plot: Schoenfeld"
FAMILIES = "*Weibull*|* fit: auto"
GROUPS = "*difference*|*ratio*|survival by group*|IPTW*|standardized*|log-rank*|permutation*|plot: contrast|plot: test"
QUANTILES = "*quartile*|median*"
BANDS = "band: *|goodness of fit|plot: band"
EXACT = "exact: *|plot: exact"
LOG_RANK = "log-rank*|plot: test"
DRIFT = "proportional hazards*|plot: Schoenfeld"

REASONS = [
    # Too few deaths
    warns("Nobody died in group 1", f"{EMPTY_GROUP}|entrants after the time", GROUPS),
    refuses("No MLE exists: level 1 of 'group' has 0 deaths", EMPTY_GROUP, f"{COX}|{FAMILIES}"),
    refuses(r"No MLE exists: the coefficient of 'group(\[1\])?' runs", "no event in a group|group of one", COX),
    refuses("No weights can make the groups of 'group' alike", "group of one", "IPTW*"),
    warns("A stratum with a single subject", "group of one", GROUPS),
    warns("band may miss up to twice as often", FEW_DEATHS, BANDS),
    warns("so the band is all of", "long plateau|risk set that empties", BANDS),
    # A quantile that the curve does not reach
    warns("are infinite, as a quantile is", "*", QUANTILES),
    warns("The curve never reaches its quantile", f"{FEW_DEATHS}|groups far apart", EXACT, "width"),
    # Delayed entry
    warns("The risk set empties", DELAYED, "*"),
    warns("The exact bootstrap ignores delayed entry", f"{DELAYED}|several rows, no id", EXACT, "jackknife"),
    # Sampling weights and clusters
    refuses("is not valid with sampling weights", WEIGHTED, f"{BANDS}|{EXACT}|{LOG_RANK}|{DRIFT}|plot: ranking"),
]

EXEMPT = [
    exempt(
        "whole years", f"{QUANTILES}|exact: contrast", "width", "keeps widening",
        why="The quantile of a discrete lifetime is one of its values, and a sample can leave no doubt which.",
    ),
]  # fmt: skip
