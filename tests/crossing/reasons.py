"""Which pairs warn or refuse, and why; and where a property cannot apply.

A line gives words of the message, the designs, the methods, and then the checks that the message excuses. List a
reason only if it is true of those pairs, and excuse only what it tells the reader not to trust.
"""

from tests.crossing.listing import exempt, refuses, warns

EMPTY_GROUP = "no event in a group|one event in a group|small group"
FEW_DEATHS = f"{EMPTY_GROUP}|long plateau"
THIN_GROUP = f"{EMPTY_GROUP}|group of one|groups far apart"
NONE_YET = "no event in a group|first event after the time"
NO_ID = "several rows, no id"
DELAYED = "late entrants|entrants after the time|risk set that empties"
WEIGHTED = "*weights|survey"
CLUSTERED = f"{NO_ID}|matched pairs|ten clusters|survey"
FLAT = f"{THIN_GROUP}|long plateau|whole years|entrants after the time|risk set that empties"

COX = "*Cox*|Breslow*|standardized*|proportional hazards*|plot: forest|plot: prediction|plot: Schoenfeld"
FAMILIES = "*Weibull*|* fit: auto"
GROUPS = "*difference*|*ratio*|*by group*|IPTW*|standardized*|log-rank*|permutation*|*: contrast|plot: test"
QUANTILES = "*quartile*|median*"
BANDS = "band: *|goodness of fit|plot: band"
CURVES = f"Kaplan-Meier*|Aalen-Johansen*|Turnbull*|{BANDS}|plot: *|audit*|log-rank: rho|proportional hazards"
EXACT = "exact: *|plot: exact"
LOG_RANK = "log-rank*|plot: test"
DRIFT = "proportional hazards*|plot: Schoenfeld"
AUDIT = "audit: truth|plot: audit"
DOUBLE = "*: double-*|plot: double"
UNBOUNDED = "*: normal|*: basic|*: studentized|*: double-t|*: jackknife|*: influence|Cox fit: prediction|*fit: robust"
FROM_THE_CURVE = "*, conditional|*, fixed_censoring|*, product_limit"

REASONS = [
    # Too few deaths
    warns("Nobody died in group", f"{EMPTY_GROUP}|entrants after the time", GROUPS),
    warns("Nobody in group 1 had died by time", NONE_YET, "*difference: *|*ratio: percentile|plot: keyless*"),
    warns(
        "All in group . had died by time",
        "group of one|groups far apart",
        "*difference: *|*ratio: percentile|plot: keyless*",
    ),
    warns(
        "in group . had died of 1 by time",
        f"{THIN_GROUP}|{NONE_YET}|long plateau|rare cause|very unequal weights",
        "incidence keyless difference: *",
    ),
    warns("so z and its p-value are NaN", "entrants after the time|risk set that empties", "*keyless*", "defined"),
    refuses("No cause can be seen: nobody died", "entrants after the time", "Aalen-Johansen*", "later entrants"),
    refuses("No MLE exists: level 1 of 'group' has 0 deaths", EMPTY_GROUP, f"{COX}|{FAMILIES}"),
    refuses(r"No MLE exists: the coefficient of 'group(\[1\])?' runs", "no event in a group|group of one", COX),
    warns(r"replicates failed( \(\d+ have no MLE|\. Limits)", THIN_GROUP, f"{COX}|{FAMILIES}|*by group: auto"),
    warns(r"replicates failed \(\d+ are undefined", f"{THIN_GROUP}|entrants after the time", "*by group: auto"),
    refuses("No weights can make the groups of 'group' alike", "group of one", "*IPTW*"),
    warns("A stratum with a single subject", "group of one", GROUPS),
    warns(
        "expects? under 2 deaths",
        f"{FEW_DEATHS}|group of one|rare cause|risk set that empties",
        LOG_RANK,
        "second test",
    ),
    warns("band may miss up to twice as often", FEW_DEATHS, BANDS),
    warns("so the band is all of", "long plateau|risk set that empties", BANDS),
    # Classical limits at the end of what the replicates, or the range, can give
    warns("so the interval is a single point", FLAT, "*", "width"),
    warns("lies outside the possible range", "*", UNBOUNDED),
    warns("A calibrated level runs off the end", "*", DOUBLE, "keeps widening"),
    warns(
        "A limit runs off the end", f"{FEW_DEATHS}|groups far apart|very unequal weights", "*: bca", "keeps widening"
    ),
    # A quantile that the curve does not reach
    warns("are infinite, as a quantile is", "*", QUANTILES),
    warns("are infinite, as a ratio is", "groups far apart", "survival ratio: *"),
    warns("The curve never reaches its quantile", f"{FEW_DEATHS}|groups far apart", EXACT, "width"),
    warns("A prediction is infinite", f"{FEW_DEATHS}|groups far apart", "Cox fit: predicted quartile"),
    warns(r"replicates failed \(\d+ are undefined", "small group", "quartile difference: *"),
    warns("undefined", "long plateau", "quartile difference: *", "defined"),
    # Delayed entry
    warns("The risk set empties", DELAYED, "*", "width", "spent curve"),
    warns("The curve falls to 0 by time", "risk set that empties", "*Turnbull*"),
    warns("The log-rank weights come from that curve", "risk set that empties", "log-rank: rho|log-rank: MaxCombo"),
    warns(
        "is 0 at every death that compares", "group of one|risk set that empties|matched pairs", "log-rank: MaxCombo"
    ),
    warns("the deaths fall at too few different times", "risk set that empties", DRIFT),
    warns("in the fitted population|the audit's error rates may not", "risk set that empties", AUDIT, "truth"),
    warns(
        "The exact bootstrap ignores delayed entry",
        f"{DELAYED}|{NO_ID}",
        EXACT,
        "jackknife",
        "later entrants",
        "joined",
    ),
    warns("The product-limit scheme ignores delayed entry", f"{DELAYED}|{NO_ID}", "*, product_limit", "jackknife"),
    refuses("scheme has no model for delayed entry", f"{DELAYED}|{NO_ID}", FROM_THE_CURVE),
    refuses("does not allow for delayed entry", f"{DELAYED}|{NO_ID}", "Uno's*"),
    # Rows that are not subjects
    warns(
        "as if subjects had been cut into several rows",
        NO_ID,
        f"{CURVES}|{EXACT}|Harrell-Davis*|standardized*|IPTW*|log-rank: permuted|permutation test",
        "joined",
        "counts",
    ),
    refuses("Column 'limit' does not fit the times", NO_ID, "*, fixed_censoring"),
    # Sampling weights and clusters
    refuses(
        "is not valid with sampling weights",
        WEIGHTED,
        f"{BANDS}|{EXACT}|{LOG_RANK}|{DRIFT}|{FROM_THE_CURVE}|plot: ranking|model bootstrap*|permutation test",
    ),
    refuses("The likelihood ratio trusts the model", f"{WEIGHTED}|{CLUSTERED}", "*likelihood?ratio*"),
    refuses("The score interval is for", CLUSTERED, "quartile: score|*difference: score"),
    refuses("The rare-event interval is for", CLUSTERED, "*: rare-event"),
    refuses("The survey scheme has no double bootstrap", "survey", DOUBLE),
    refuses("A survey's replicate has one cluster fewer", "survey", "*: studentized"),
    warns("has few clusters.*jb.schemes.survey", "survey", "*, case", "jackknife"),
]

EXEMPT = [
    exempt(
        "whole years",
        f"{QUANTILES}|exact: contrast",
        "width",
        "keeps widening",
        why="The quantile of a discrete lifetime is one of its values, and a sample can leave no doubt which.",
    ),
    exempt(
        "groups far apart",
        "survival difference: bca",
        "keeps widening",
        why="With one death in 40 the replicates take only a few values, and two levels can read the same one.",
    ),
    exempt(
        "entrants after the time",
        "Kaplan-Meier: limits|Aalen-Johansen: limits",
        "width",
        why="Every curve's normal limits meet before its first death, as R's do. Its score limits are crossed too.",
    ),
    exempt(
        "late entrants",
        "IPTW survival: estimate|*: jackknife",
        "later entrants",
        why="The model of the groups is fitted to all subjects, and the jackknife has the factor (n - 1) / n.",
    ),
    exempt(
        NO_ID,
        "survival band: auto",
        "joined",
        why="Where nobody has died, a cluster of rows counts as one subject, which it need not be.",
    ),
    exempt(
        "raw units",
        "Weibull parameters: *",
        "jackknife",
        why="The scale at the year 0 is about exp(300), give or take 15 in the exponent, so it is far from normal.",
    ),
]
