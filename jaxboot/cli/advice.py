"""Restate the library's advice, which names Python's calls and arguments, in the command's options."""

import re

_WORD = r"""['"]([\w-]+)['"]"""
_CALL = r"(?:\((?:[^()]|\([^()]*\))*\))"
_STATISTICS = {
    "median": "median",
    "mean": "mean",
    "quantile": "quantile:P",
    "survival": "survival:TIME",
    "cumulative_hazard": "cumulative-hazard:TIME",
    "restricted_mean": "restricted-mean:TAU",
    "trimmed_mean": "trimmed-mean:TRIM",
    "huber": "huber:SCALE",
    "harrell_davis": "harrell-davis:P",
    "cumulative_incidence": "incidence:TIME",
    "time_lost": "time-lost:TAU",
}
_SAID = [
    # Whole phrases come first, since the first pattern that fits is used.
    (r"jb\.Sample\(\.\.\., (\w+)=\)", r"--\1"),
    (r"with entry\. (.*) use a cluster column in place of id", r"with --entry. \1 use --cluster in place of --id"),
    (r"or leave scale out", "or leave --scale out"),
    (r", or pass standard_error=", ""),
    (r", or, if you passed optimizer=, the default or a smaller learning rate", ""),
    (r"; see \.inner_failures", ""),
    (r"Pass critical='bootstrap', which keeps the level, or use the 'renyi' band", "Use --band renyi"),
    (r"Use more replicates and inner replicates", "Raise --replicates and --inner"),
    (r"Use a model, as in jb\.fit.*?\. jb\.turnbull gives", "Add a model, as in --fit weibull. --times lists"),
    (r"or use jb\.bootstrap on fit\.model, with any clusters in its scheme", "or use --interval percentile"),
    (r"For a family, fit each of sample\.groups\(\.\.\.\)", "To fit a family to each group, use --by"),
    (r"Use jb\.compare, or jb\.fit\(sample, 'cox'.*?\]\)", "Leave the test out: --by compares the groups"),
    (r"Choose two with sample\.where, or use jb\.log_rank", "Use --log-rank, or a file of two groups"),
    (r"Use jb\.bootstrap\(sample, jb\.survival.*?simultaneous=True\)", "Leave --band out"),
    (rf"jb\.(?:fit\(sample, |mle\(){_WORD}, covariates=\[('[^']*')\]\)", r"--fit \1 --covariate \2"),
    (rf"jb\.(?:fit\(sample, |mle\(){_WORD}(?:, covariates=\.\.\.)?\)(?!\.\w)", r"--fit \1"),
    (rf"jb\.double_bootstrap{_CALL}?", "--interval double-percentile"),
    (rf"jb\.bootstrap{_CALL}?(?!\.\w| on)", "--interval percentile"),
    (rf"jb\.(?:kaplan_meier|turnbull){_CALL}?", "the curve alone (--times)"),
    (rf"(?:scheme=)?(?:jb\.)?schemes\.survey{_CALL}?", "--survey"),
    *((rf"jb\.{name}\b{_CALL}?", f"--statistic {form}") for name, form in _STATISTICS.items()),
    (r"sample\.given_survival_to\(([^()]*)\)", r"--given \1"),
    (r"\bgiven_survival_to\b", "--given"),
    (rf"sample\.where{_CALL}?", "--where"),
    (rf"\b(scale|tail)={_WORD}", r"--\1 \2"),
    (rf"\bmethod={_WORD}", r"--interval \1"),
    (r"\b(by|cluster|strata|id)=('[^']*')", r"--\1 \2"),
    (r"\b(entry|frequency|weight|cause|cluster|strata|id|level|replicates|inner)=(?=[ .,;)]|$)", r"--\1"),
    (r"^key(?= must)", "--seed"),
    (r"^(replicates|inner|level)(?= must| \(a fraction)", r"--\1"),
]
_RULES = [(re.compile(pattern), words) for pattern, words in _SAID]
_QUOTED = r"""(?<![\w=])(?:'[^']*'|"[^"]*")(?!\w)|--[\w-]+(=\S+| \S*=\S+)"""  # or an option with its value
_PYTHON = re.compile(r"\bjb\.\w|\b[a-z_]+=")
_IN_PYTHON = "(The command has no option for that: it takes jaxboot in Python.)"


def in_options(message: str, file: str | None) -> str:
    """The message with options for Python's terms. The file's name and quoted labels are the user's, and stay."""
    own = re.compile(_QUOTED if not file else rf"(?<!\S){re.escape(file)}(?=[ ,:])|{_QUOTED}")
    parts, position = [], 0
    while position < len(message):
        text, position = _next_part(message, position, own)
        parts.append(text)
    restated = "".join(parts)
    if _PYTHON.search(own.sub("", restated)):
        return f"{restated} {_IN_PYTHON}"
    return restated


def _next_part(message: str, position: int, own: re.Pattern[str]) -> tuple[str, int]:
    """What to say for the message from this position, and where to go on."""
    if kept := own.match(message, position):
        return kept[0], kept.end()
    for pattern, words in _RULES:
        if found := pattern.match(message, position):
            return found.expand(words), found.end()
    return message[position], position + 1
