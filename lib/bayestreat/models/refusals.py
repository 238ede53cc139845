"""When a Roy model refuses data that it has read, and the call to `mte` that it suggests."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from bayestreat.inputs.messages import Messages
from bayestreat.inputs.panels import Panel
from bayestreat.inputs.selection import Selection
from bayestreat.mcmc.chains import one_thread
from bayestreat.models import classical, misfit
from bayestreat.models.law import Law

Data = TypeVar("Data", bound=Selection)

_MIN_P_VALUE = 1e-6  # the tests' approximations mean little further out


@dataclass(frozen=True)
class Request:
    """What the caller asked for."""

    outcome: str
    treatment: str
    treated: Hashable | None
    nu: float
    confounded: bool


def checked(
    data: Data, request: Request, verdict_at: Callable[[Data, float], misfit.Verdict]
) -> Data:
    """Refuse data that do not suit the model, or note each refusal that was waived.

    Only a new call comes here. A refit has the same data, and so keeps the same notes.
    """
    messages = Messages(data.rows.accepted)
    if request.confounded and not data.instruments.columns:
        call = _mte_call(data, replace(request, treatment=f"{request.treatment} + instrument"))
        messages.refuse_unless(
            "no_instrument",
            classical.NO_INSTRUMENT,
            f"Add a variable that moves {data.treatment!r} and has no effect of its own on "
            f"{data.outcome!r}, as in {call}. If the controls are enough, pass confounded=False.",
        )
    causes = classical.outcome_shape(data.y, data.outcome)
    remedy = _remedy(data, request)
    if not causes:
        with one_thread():
            judgement = misfit.judge(lambda nu: verdict_at(data, nu), request.nu)
        causes = _describe_rejections(judgement.rejections, data.outcome, Law(request.nu))
        if judgement.normal_passes:
            remedy = f"Normal errors pass the same tests, so try nu=math.inf. {remedy}"
    for cause in causes:
        messages.refuse_unless("misfit", cause, remedy)
    notes = dict.fromkeys([*data.rows.notes, *messages.notes])
    return replace(data, rows=replace(data.rows, notes=tuple(notes)))


def _describe_rejections(rejections: dict[str, float], outcome: str, law: Law) -> list[str]:
    if not rejections:
        return []
    smallest_p: dict[str, float] = {}
    for name, p in rejections.items():
        finding = misfit.TESTS[name].finding
        smallest_p[finding] = min(p, smallest_p.get(finding, 1.0))
    listed = "; ".join(f"{finding} ({_format_p_value(p)})" for finding, p in smallest_p.items())
    model = f"this model of {outcome!r}, with {law.describe(confounded=True)}"
    return [f"The data reject {model}: {listed}."]


def _format_p_value(p: float) -> str:
    if p < _MIN_P_VALUE:
        return f"p < {_MIN_P_VALUE:f}"
    return f"p = {np.format_float_positional(p, precision=1, fractional=False)}"


def _remedy(data: Selection, request: Request) -> str:
    if request.confounded:
        danger = "The model reads such misfit as selection, so its effects could be far off."
    else:
        danger = "The model's intervals and predictions rest on that shape."
    if not data.instruments.columns:
        return f"{danger} Transform the outcome, or find an instrument and use bt.mte."
    remedy = f"{danger} For effects that assume no shape, use {_mte_call(data, request)}."
    if isinstance(data, Panel):
        remedy += " Each row must then hold its unit's baseline treatment and instruments."
    return remedy


def _mte_call(data: Selection, request: Request) -> str:
    """Code that runs as it stands, if the caller's frame is ``df``."""
    options = ""
    if request.treated is not None:
        options += f", treated={request.treated!r}"
    waived = [word for word in data.rows.accepted if word not in ("misfit", "no_instrument")]
    if waived:
        options += f", accept={waived!r}"
    formulas = f"{request.outcome!r}, {request.treatment!r}"
    if not isinstance(data, Panel):
        return f"bt.mte({formulas}, data=df{options})"
    frame = "df"
    if data.rows.dropped:  # a baseline period may have no outcomes at all
        frame = f"df.dropna(subset={list(data.x.equation.left.variables)!r})"
    periods = f"{frame}.groupby({data.periods.name!r})"
    return f"{{period: bt.mte({formulas}, data=rows{options}) for period, rows in {periods}}}"
