"""A long data frame -> checked arrays, for a treatment taken once and outcomes seen over time."""

import re
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayestreat.arrays import Array, Mask
from bayestreat.errors import InputError, listing
from bayestreat.inputs import columns, designs, formulas, frames, screening, selection
from bayestreat.inputs.designs import Design
from bayestreat.inputs.formulas import Equation
from bayestreat.inputs.frames import Rows
from bayestreat.memory import check_memory

MOST_PERIODS = 60


@dataclass(frozen=True)
class Units:
    """A panel as arrays. Units run along the last axis, and an unseen period holds zeros."""

    y: Array  # (periods, units) outcomes
    seen: Array  # (periods, units) 1.0 where the outcome is observed
    x: Array  # (periods, columns, units) outcome covariates
    r: Array  # (periods, effects, units) covariates with random effects
    w: Array  # (columns, units) treatment covariates, at baseline
    d: Mask  # (units,) True if treated

    def __len__(self) -> int:
        return len(self.d)

    def __getitem__(self, units: slice | Array) -> "Units":
        return Units(*(np.ascontiguousarray(v[..., units]) for v in vars(self).values()))


@dataclass(frozen=True, eq=False)
class Panel(selection.Selection):
    """``d`` and ``w`` have a row for each unit; ``y``, ``x`` and ``r`` one for each outcome.

    ``unit`` and ``period`` give each outcome's positions in ``labels`` and ``periods``.
    ``r`` is None if there are no random effects.
    """

    r: Design | None
    unit: Array
    period: Array
    labels: pd.Index
    periods: pd.Index
    dropped_units: int
    late_units: int  # whose changing treatment covariates come from after the common baseline

    def spread(self, values: Array) -> Array:
        """Lay a value for each outcome out as (period, ..., unit), with zeros in the gaps."""
        table = np.zeros((len(self.periods), *values.shape[1:], len(self.d)))
        table[self.period, ..., self.unit] = values
        return table


def read_panel(
    outcome: str,
    treatment: str,
    data: Any,
    unit: str,
    time: str,
    random: str = "1",
    treated: Hashable | None = None,
) -> Panel:
    """Check the inputs of the panel model. The order of the rows never matters."""
    with frames.reading(data) as (given, doubts):
        result, choice = selection.parse_both(outcome, treatment, given)
        none = isinstance(random, str) and random.strip() == "0"
        varying = [] if none else [formulas.parse(random, "random", given)]
        frame = pd.DataFrame({c.name: c for c in selection.gather(given, choice, result, *varying)})
        frame = _by_unit_and_period(frame, given, unit, time, choice)
        doubts += screening.equations(frame, [result, choice, *varying])
        people, late = _baseline(frame, choice, treated)
        rows = _outcome_rows(frame, people, [result, *varying])
        position, labels = pd.factorize(rows.index.get_level_values(0), sort=True)
        period, periods = pd.factorize(rows.index.get_level_values(1), sort=True)
        people, rows = people.loc[labels].reset_index(drop=True), rows.reset_index(drop=True)
        r = designs.build(varying[0], rows) if varying else None
        used = Rows(len(rows), len(given) - len(rows)).remarking(
            doubts, r.equation.notes if r else ()
        )
        both = selection.assemble(choice, result, people, rows, treated, used, position)
        selection.check_variation(both, both.d[position])
    panel = Panel(
        **vars(both),
        r=r,
        unit=position,
        period=period,
        labels=pd.Index(list(labels), name=unit),
        periods=pd.Index([_short(p) for p in periods], name=time),
        dropped_units=len(late) - len(labels),
        late_units=int(late.loc[labels].sum()),
    )
    _check_shape(panel)
    return panel


def check_every_period(panel: Panel) -> None:
    """A model with a variance for each period and arm needs outcomes that vary in each."""
    cells = pd.Series(panel.y).groupby([panel.d[panel.unit], panel.period]).nunique()
    for treated, arm in ((False, "untreated"), (True, "treated")):
        for position, period in enumerate(panel.periods):
            if cells.get((treated, position), 0) < 2:
                raise InputError(
                    f"{panel.outcome!r} does not vary among the {arm} when {panel.periods.name!r} "
                    f"is {listing([period])}, so that period cannot have a variance of its own. "
                    "Drop the period, or pass restricted=True."
                )


def _by_unit_and_period(
    frame: pd.DataFrame, given: pd.DataFrame, unit: str, time: str, choice: Equation
) -> pd.DataFrame:
    """Index and sort the rows by unit and period, leaving out those that hold nothing."""
    who, when = (columns.labels(frames.column(given, name)) for name in (unit, time))
    if unit == time:
        raise InputError(f"unit= and time= are both {unit!r}. They must name different columns.")
    when, in_order = _in_time_order(when, frames.column(given, time))
    values = frame.drop(columns=[unit, time], errors="ignore")
    keep = (who.notna() & when.notna() & values.notna().any(axis=1)).to_numpy()
    if not keep.any():
        raise InputError(f"There is nothing to fit: no row has {unit!r}, {time!r} and a value.")
    frame = frame.set_axis(pd.MultiIndex.from_arrays([who, when], names=[None, None]))[keep]
    frame = frame.iloc[np.lexsort([when.cat.codes[keep], who.cat.codes[keep]])]
    if frame.index.has_duplicates:
        twice, period = frame.index[frame.index.duplicated()][0]
        raise InputError(
            f"{unit!r} {listing([twice])} has more than one row for {time!r} "
            f"{listing([_short(period)])}. Keep one row for each unit and period."
        )
    if not in_order and (changing := _changing(frame[choice.variables])):
        raise InputError(
            f"The treatment equation reads {listing(changing)} in each unit's first period, but "
            f"{time!r} is text in no evident order: {listing(when.cat.categories)}. Convert it "
            "to numbers, to dates with pandas.to_datetime, or to an ordered pandas.Categorical."
        )
    return frame


def _in_time_order(when: pd.Series, raw: pd.Series) -> tuple[pd.Series, bool]:
    """Order text such as "wave 2", "wave 10" by its numbers; say whether the order is sure."""
    levels = list(when.cat.categories)
    if isinstance(raw.dtype, pd.CategoricalDtype) and raw.cat.ordered:
        return when, True
    if not any(isinstance(level, str) for level in levels):
        try:
            return when.cat.reorder_categories(sorted(levels)), True
        except TypeError:
            raise InputError(
                f"The values of {raw.name!r} have no order: {listing(levels)}. Make them all "
                "numbers, or all dates."
            ) from None
    parts = {level: re.split(r"((?:(?<![\w.])-)?\d+)", str(level)) for level in levels}
    numbers = {level: [int(n) for n in split[1::2]] for level, split in parts.items()}
    alike = len({tuple(split[::2]) for split in parts.values()}) == 1
    sure = alike and all(len(n) == 1 or n[0] > 999 for n in numbers.values() if n)
    return when.cat.reorder_categories(sorted(levels, key=lambda v: (numbers[v], str(v)))), sure


def _short(period: Hashable) -> Hashable:
    """A date without its time of day, if that is midnight."""
    midnight = isinstance(period, pd.Timestamp) and period == period.normalize()
    return str(period)[:10] if midnight else period


def _changing(frame: pd.DataFrame) -> list[str]:
    """The columns that change within some unit."""
    first = frame.groupby(level=0, observed=True).transform("first")
    return list(frame.columns[(frame.ne(first) & frame.notna()).any()])


def _baseline(
    frame: pd.DataFrame, choice: Equation, treated: Hashable | None
) -> tuple[pd.DataFrame, pd.Series]:
    """A complete row of the treatment equation for each unit that has one, and who is late.

    The treatment, and a covariate that never changes, may come from any of the unit's rows.
    """
    assert choice.response is not None
    intake, _ = frames.complete_rows(frame[name] for name in formulas.variables(choice.response))
    who = frame[intake.columns].dropna().index.get_level_values(0)
    share = pd.Series(selection.treatment_values(choice, intake, treated)).groupby(who.codes).mean()
    if len(switchers := share.index[(share > 0) & (share < 1)]):
        raise InputError(
            f"{selection.response_name(choice)!r} changes within {len(switchers):,} unit(s): "
            f"{listing(who.categories[switchers])}. The model is for a treatment taken once, at "
            "baseline: give every row of a unit its baseline treatment, or drop those units."
        )
    needed = list(dict.fromkeys([*intake.columns, *choice.variables]))
    changing = _changing(frame[choice.variables])
    people = frame[needed].drop(columns=changing).groupby(level=0, observed=True).first()
    first = frame[~frame.index.get_level_values(0).duplicated()]
    people = pd.concat([people, first[changing].set_axis(people.index)], axis="columns")
    entry = first.index.get_level_values(1).codes
    return people.dropna(), pd.Series((entry > entry.min()) & bool(changing), people.index)


def _outcome_rows(
    frame: pd.DataFrame, people: pd.DataFrame, equations: list[Equation]
) -> pd.DataFrame:
    """The complete rows of the outcome equation, for the units that have a baseline."""
    assert equations[0].response is not None
    needed = formulas.variables(equations[0].response) + [v for e in equations for v in e.variables]
    known = frame.index.get_level_values(0).isin(people.index)
    rows = frame.loc[known, list(dict.fromkeys(needed))].dropna()
    if rows.empty:
        raise frames.nothing_to_fit(frame, "unit")
    return rows


def _check_shape(panel: Panel) -> None:
    periods, time = len(panel.periods), panel.periods.name
    effects, longest = len(panel.r.names) if panel.r else 0, np.bincount(panel.unit).max()
    if periods > MOST_PERIODS:
        raise InputError(
            f"{time!r} takes {periods:,} values; the limit is {MOST_PERIODS} periods. Check that "
            "unit= and time= are the right way round, or group the times into periods."
        )
    if effects >= longest:
        raise InputError(
            f"{effects} random effect(s) need units seen in more than {effects} period(s), but no "
            f"{panel.labels.name!r} has more than {longest}. Give a row for each unit and period "
            "(pandas.wide_to_long reshapes a wide file), or shorten random=."
        )
    if longest > 1 and not np.diff(panel.y)[np.diff(panel.unit) == 0].any():
        raise InputError(
            f"{panel.outcome!r} never changes within a unit, so the panel is one cross-section. "
            "Keep one row for each unit and use roy_marginal."
        )
    width = 2 * len(panel.x.names) + len(panel.w.names) + effects
    check_memory(width * (periods + 1) * len(panel.d), "The panel's design")
