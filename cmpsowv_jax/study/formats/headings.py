"""What the heading of a column says of it."""

import functools
import re
from typing import Any, Literal

Role = Literal["problem", "algorithm", "run", "dimension", "setting", "step", "statistic", "fact"]
Statistic = Literal[
    "mean",
    "median",
    "best",
    "value",
    "sd",
    "spread",
    "feasible",
    "infeasible",
    "violation",
    "other",
]


def _any_of(**patterns: str) -> re.Pattern[str]:
    return re.compile("|".join(f"(?P<{name}>{pattern})" for name, pattern in patterns.items()))


_ID = r"(?: ?(?:name|id|no|nr|num|number|index|idx))?"
_COUNT = r"(?:(?:n|no|nr|nb|num|number|#) ?(?:of )?)"
_EVALS = r"(?:n ?|num |f ?|function )?(?:evals?|evaluations?|fes?|fev)"
# Matched against `_words`. A setting makes two problems of one name; a fact only describes one.
_ROLES = _any_of(
    problem=r"(?:(?:test|benchmark|objective) ?(?=p|fu|c|i))?(?:problem[ae]?|problème|prob|func|fn"
    r"|function|funktion|fonction|función|benchmark|bench|instance|data ?set|task|case|env"
    rf"|environment|问题|函数)s?{_ID}|names?|f ?id",
    algorithm=r"(?:algorithm(?:us|e)?|algoritmo|algo?|method[eo]?|méthode|método|solver|preset"
    r"|optimi[sz]er|approach|technique|(?:meta)?heuristic|strategy|variant|config(?:uration)?"
    rf"|model|sampler|verfahren|算法)s?{_ID}",
    run=r"(?:run|(?:random |rng )?seed|trial|rep|repeat|repetition|replicate|replication|fold"
    rf"|lauf){_ID}(?: #)?|random state",
    dimension=rf"{_COUNT}?(?:problem )?(?:dims?|dimensions?|dimensionality|size|vars|variables)"
    r"|n ?var|维数",
    setting=rf"suite|budget|max ?{_EVALS}|{_EVALS} max|i ?id|noise(?: level)?|{_COUNT}?objectives"
    r"|n ?obj",
    step=r"iter|iteration|gen|generation|step|epoch|checkpoint",
    statistic=r"stat|stats|statistics?|metrics?|measures?|indicators?|criteri(?:a|on)",
    fact=r"(?:f ?)?(?:best ?known|known (?:best|min|minimum)|(?:known|global|true|theoretical) "
    r"(?:opt|optimum|optimal|min|minimum|best)|optimum|optimal|optima|target|bks|bkv"
    r"|(?:lower|upper|best) bound)"
    r"(?: (?:value|solution|result|objective|cost|fitness))?(?: (?:f|z|f x|f min|f opt))?(?: ?\*)?"
    r"|(?:search )?(?:range|bounds|domain|space|interval)|rho|ρ|active(?: constraints)?"
    r"|(?:f|z|f x) ?\*|f ?(?:opt|min|star|bias)|opt|(?:ref|reference|opt) value|bias|lb|ub"
    rf"|{_COUNT}?(?:runs|trials|seeds|constraints|equalities|inequalities|nodes|edges|cities|jobs"
    r"|machines|items|samples|instances|features|classes)|n ?(?:con|constr|eq|ineq)|id|no|nr|#"
    r"|index|idx|row|unnamed \d+|year|tol|tolerance|pop(?:ulation)?(?: ?size)?|total|sum|winner"
    r"|diff|difference|delta|δ|ratio|improvement|speed ?up|.+ (?:vs|versus) .+",
)
_MEAN = r"mean|μ|avg|ave|average|mittelwert|moyenne|media|média|promedio|均值|平均值"
_SD = (
    r"s ?d|std?(?: ?dev(?:iation)?)?(?<!st)|standard deviation|stabw|standardabweichung"
    r"|écart type|desviación(?: estándar| típica)?|σ|标准差"
)
_SPREAD = (
    r"sem?|std ?err|standard error|var|variance|iqr|mad|ci(?: ?95)?|95 ?ci|dev|deviation|sigma|±"
    r"|(?:ci )?(?:lower|upper)(?: ci)?|ci (?:low|high|lo|hi)"
)
_VALUE = (
    r"value|val|f|f ?x|fval|fun|y|fitness|fit|objective|obj|cost|loss|error|err|result|score"
    r"|regret|gap|accuracy|acc|wert"
)
_OTHER = (
    rf"worst|max|maximum|(?:run|cpu|wall|elapsed) ?time|time|cpu|seconds|secs?|elapsed|duration"
    rf"|rank|ranking|sr|success(?:es| rate| ratio)?|solved|{_EVALS}(?: to success)?|iterations"
    r"|iters|nit|generations|p(?: ?val(?:ue)?)?|sig|significance|runs|count|q[13]"
    r"|\d\d?(?:th)? percentile"
)
_OF = rf"(?: ?(?:of )?(?:best |final )?(?:{_VALUE}))?"
_BY = rf"(?:(?:{_VALUE}) ?)?"
_STATISTICS = _any_of(
    spread=rf"{_BY}(?:{_SPREAD})",
    mean=rf"{_BY}(?:{_MEAN}){_OF}(?: (?:± )?(?:{_SD}))?",
    sd=rf"{_BY}(?:{_SD}){_OF}",
    median=rf"{_BY}(?:median|med){_OF}",
    best=rf"{_BY}(?:best|min|minimum){_OF}(?: so far| found)?",
    value=rf"(?:final |(?:objective |function |fitness |obj |func ))?(?:{_VALUE})",
    feasible=r"(?:is )?(?:feasible|feasibility|feas)(?: rate| ratio| runs| share)?|fr",
    infeasible=r"(?:is )?infeasible",
    violation=rf"(?:(?:{_MEAN}|total|max) ?)?(?:constraint |constr )?(?:violations?|viol|vio|cv)",
    other=rf"(?:(?:{_MEAN}|{_SD}|median|total) )?(?:{_OTHER})(?: (?:{_MEAN}|{_SD}|s|ms)|{_OF})",
)
_SUMMARY_ROW = re.compile(
    r"(?:grand |sub)?totals?|sum|overall|(?:overall )?(?:mean|median|average|avg)|std"
    r"|(?:(?:mean|average|avg|overall|final|total|friedman) )*rank(?:ing|s)?|w t l|w l t|#bmf"
    r"|wins|ties|losses|p values?|(?:#|no of|number of|times) ?(?:best|wins)"
)
_UNIT = re.compile(r"[(\[](?:s|ms|sec|seconds|h|%|n ?= ?\d+)[)\]]|%|\.\d+$")
_BREAK = re.compile(r"[\s_.:/()\[\],-]+|(?<=[a-z])(?=[A-Z][a-z])|(?<=[A-Z])(?=Mean|Std|Avg)")
_RUN_NUMBER = re.compile(r"(.*?)[\s_.:/(-]*(?<![a-z])(?:run|seed|trial|rep)[\s_#]*\d+\)?", re.I)
_LONGEST = 200


@functools.lru_cache(maxsize=4096)
def role(heading: str) -> Role | None:
    """What a column that holds no results is for."""
    # "Dimension (D)" and "optimum (literature)" say no more than without their brackets.
    plain = _kind(_ROLES, heading.partition(" (")[0]) if heading.endswith(")") else None
    return _kind(_ROLES, heading) or (plain if plain in ("dimension", "fact") else None)


@functools.lru_cache(maxsize=4096)
def statistic(heading: str) -> Statistic | None:
    """The figure that the heading names, if it names nothing else."""
    return _kind(_STATISTICS, heading)


def split_statistic(heading: str) -> list[tuple[str, Statistic]]:
    """The ways to read `A mean`, `A (SD)` or `mean_A` as a name and a figure, likeliest first."""
    breaks = list(_BREAK.finditer(heading)) if len(heading) < _LONGEST else []
    after = [(heading[: b.start()], heading[b.end() :]) for b in breaks]
    before = [(heading[b.end() :], heading[: b.start()]) for b in reversed(breaks)]
    found = []
    for name, figure in after + before:
        if name and (kind := statistic(figure)) and not _UNIT.fullmatch(f"({name}"):
            found.append((_balanced(name, heading), kind))
    return found


def split_run(heading: str) -> str | None:
    """What precedes the number of a run, as in `A run 3`; None if there is no such number."""
    match = _RUN_NUMBER.fullmatch(heading) if len(heading) < _LONGEST else None
    return match[1] if match else None


@functools.lru_cache(maxsize=4096)
def is_summary(label: str) -> bool:
    """Whether a row of this name sums up the others."""
    if len(label) > 40:
        return False
    counts = re.fullmatch(r"'?[-+=≈~−](?: ?/ ?[-+=≈~−]){1,2}", label)
    return bool(counts or _SUMMARY_ROW.fullmatch(_words(label)))


def _balanced(name: str, heading: str) -> str:
    """Mend the brackets that a break cut: `DE (v2) mean` and `mean(A)`."""
    if name.count("(") > name.count(")"):
        return name + ")"
    if name.count(")") > name.count("("):
        return name[:-1] if name.endswith(")") else "(" * heading.endswith(name) + name
    return name


def _kind(kinds: re.Pattern[str], heading: str) -> Any:
    if len(heading) > _LONGEST:
        return None
    match = kinds.fullmatch(_words(_UNIT.sub("", heading.replace("+/-", "±").replace("±", " ± "))))
    return match.lastgroup if match else None


def _words(heading: str) -> str:
    return _BREAK.sub(" ", heading).strip().lower()
