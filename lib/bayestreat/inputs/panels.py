"""Read a long data frame, for a treatment that is taken once and outcomes seen over time."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayestreat.arrays import Array, Mask
from bayestreat.errors import InputError, listing
from bayestreat.inputs import steps
from bayestreat.inputs.checks import rank, responses
from bayestreat.inputs.matrices.designs import Design
from bayestreat.inputs.messages import Accept, Messages, reading
from bayestreat.inputs.rows import codes, columns, complete, periods, screening, variables
from bayestreat.inputs.rows.tables import Table
from bayestreat.inputs.selection import Selection
from bayestreat.inputs.terms import factors, formulas
from bayestreat.inputs.terms.factors import Equation
from bayestreat.memory import check_memory

MAX_PERIODS = 60  # each period has parameters of its own, and more would take too long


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
        chosen = {name: np.ascontiguousarray(a[..., units]) for name, a in vars(self).items()}
        return Units(**chosen)

    def period_means(self, columns: Array) -> Array:
        """Average ``x`` or ``r`` over the units seen in each period."""
        return columns.sum(axis=2) / self.seen.sum(axis=1, keepdims=True)


@dataclass(frozen=True, eq=False)
class Panel(Selection):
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

    @property
    def first_outcomes(self) -> Array:
        _, first = np.unique(self.unit, return_index=True)
        return first

    def spread(self, values: Array) -> Array:
        """Lay a value for each outcome out as (period, ..., unit), with zeros in the gaps."""
        table = np.zeros((len(self.periods), *values.shape[1:], len(self.d)))
        table[self.period, ..., self.unit] = values
        return table


class _Sample(NamedTuple):
    """The units and the rows that a fit uses. The other fields are those of `Panel`."""

    people: pd.DataFrame  # a row of the treatment equation for each unit
    rows: pd.DataFrame  # a row of the outcome equation for each outcome
    unit: Array
    period: Array
    labels: pd.Index
    periods: pd.Index
    dropped_units: int
    late_units: int


def read_panel(
    outcome: str,
    treatment: str,
    data: object,
    unit: str,
    time: str,
    random: str = "1",
    treated: Hashable | None = None,
    accept: Accept = None,
) -> Panel:
    """Check the inputs of the panel model. The order of the rows never matters."""
    with reading(accept) as messages:
        table = Table(data, messages)
        choice, result = steps.parse_both(outcome, treatment, table, messages)
        by_period = [result]
        if not (isinstance(random, str) and random.strip() == "0"):
            by_period.append(formulas.parse(random, "random", table.headers, messages))
        formulas.refuse_circularity(choice, *by_period)

        frame = variables.read(table, choice, *by_period)
        frame = _by_unit_and_period(frame, table, unit, time, choice, messages)
        sample = _sample(frame, choice, by_period, unit, time, treated, messages)

        d = steps.treatment_values(choice, sample.people, treated)
        y = steps.outcome_values(result, sample.rows)
        r = None
        if len(by_period) > 1:
            r = steps.design(by_period[1], sample.rows, messages)
            rank.check(r)
        x = steps.design(result, sample.rows, messages)
        w = steps.design(choice, sample.people, messages)
        _, first = np.unique(sample.unit, return_index=True)
        w = steps.with_own_terms(w, x, sample.people, messages, first)
        found = steps.checked_instruments(choice, result, w, x, d, y, messages, sample.unit)
        responses.check_varies_in_each_arm(y, d[sample.unit], result.left.code)
    panel = Panel(
        d=d,
        w=w,
        treatment=choice.left.code,
        rows=messages.rows(len(y), len(table) - len(y)),
        y=y,
        x=x,
        outcome=result.left.code,
        instruments=found,
        r=r,
        unit=sample.unit,
        period=sample.period,
        labels=sample.labels,
        periods=sample.periods,
        dropped_units=sample.dropped_units,
        late_units=sample.late_units,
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
    frame: pd.DataFrame, table: Table, unit: str, time: str, choice: Equation, messages: Messages
) -> pd.DataFrame:
    """Index and sort the rows by unit and period, leaving out those that hold nothing."""
    who = columns.labels(table.column(unit))
    when = columns.labels(table.column(time))
    if who.name == when.name:
        raise InputError(f"unit= and time= are both {unit!r}. They must name different columns.")
    codes.check_identifiers(who, messages)
    codes.check_identifiers(when, messages, signed=True)
    when, in_order = periods.in_time_order(when)
    values = frame.drop(columns=[who.name, when.name], errors="ignore")
    keep = (who.notna() & when.notna() & values.notna().any(axis=1)).to_numpy()
    if not keep.any():
        raise InputError(f"There is nothing to fit: no row has {unit!r}, {time!r} and a value.")
    frame = frame.set_axis(pd.MultiIndex.from_arrays([who, when], names=[None, None]))[keep]
    frame = frame.iloc[np.lexsort([when.cat.codes[keep], who.cat.codes[keep]])]
    if frame.index.has_duplicates:
        twice, period = frame.index[frame.index.duplicated()][0]
        raise InputError(
            f"{unit!r} {listing([twice])} has more than one row for {time!r} "
            f"{listing([periods.short(period)])}. Keep one row for each unit and period."
        )
    changing = [] if in_order else _changing(frame[choice.variables])
    if changing:
        raise InputError(
            f"The treatment equation reads {listing(changing)} in each unit's first period, but "
            f"{time!r} is in no evident order: {listing(when.cat.categories)}. Convert it "
            "to numbers, to dates with pandas.to_datetime, or to an ordered pandas.Categorical."
        )
    return frame


def _sample(
    frame: pd.DataFrame,
    choice: Equation,
    by_period: list[Equation],
    unit: str,
    time: str,
    treated: Hashable | None,
    messages: Messages,
) -> _Sample:
    """Keep the units that have a baseline and an outcome, and check their variables."""
    people, is_late = _baseline(frame, choice, treated)
    rows = _outcome_rows(frame, people, choice, by_period)
    position, units = pd.factorize(rows.index.get_level_values(0), sort=True)
    period, times = pd.factorize(rows.index.get_level_values(1), sort=True)
    _check_periods(time, len(times))
    people = people.loc[units].reset_index(drop=True)
    rows = rows.reset_index(drop=True)

    screening.screen(rows, by_period, messages)
    screening.screen(people, [choice], messages)
    _refuse_mixing_units(choice, people, frame, unit)
    in_used_unit = frame.index.get_level_values(0).isin(units)
    has_gaps = len(rows) < in_used_unit.sum()
    for equation in by_period:
        _refuse_crossing_units(equation, rows, position)
        if has_gaps:
            complete.refuse_reading_dropped_rows(equation, rows)
    return _Sample(
        people=people,
        rows=rows,
        unit=position,
        period=period,
        labels=pd.Index(list(units), name=unit, tupleize_cols=False),
        periods=pd.Index([periods.short(when) for when in times], name=time, tupleize_cols=False),
        dropped_units=len(is_late) - len(units),
        late_units=int(is_late.loc[units].sum()),
    )


def _changing(frame: pd.DataFrame) -> list[str]:
    """The columns that change within some unit."""
    first = frame.groupby(level=0, observed=True).transform("first")
    return list(frame.columns[(frame.ne(first) & frame.notna()).any()])


def _baseline(
    frame: pd.DataFrame, choice: Equation, treated: Hashable | None
) -> tuple[pd.DataFrame, pd.Series]:
    """A complete row of the treatment equation for each unit that has one, and who is late.

    The treatment, and a covariate that never changes, may come from any of the unit's rows. A unit
    is late if some covariate changes over time, and its first row is after the first period.
    """
    _check_treatment_is_fixed(frame, choice, treated)
    needed = factors.variables(choice.all_factors)
    changing = _changing(frame[choice.variables])
    people = frame[needed].drop(columns=changing).groupby(level=0, observed=True).first()
    first = frame[~frame.index.get_level_values(0).duplicated()]
    people = pd.concat([people, first[changing].set_axis(people.index)], axis="columns")
    entry = first.index.get_level_values(1).codes
    is_late = pd.Series(entry > entry.min() if changing else False, people.index)
    keep = steps.complete_rows(people.reset_index(drop=True), choice)
    return people[keep], is_late


def _check_treatment_is_fixed(
    frame: pd.DataFrame, choice: Equation, treated: Hashable | None
) -> None:
    long = frame.reset_index(drop=True)
    has_treatment = complete.rows(long, [choice.with_terms([])])
    complete.require_some(long[choice.left.variables], has_treatment)
    who = frame.index.get_level_values(0)[has_treatment]
    d = steps.treatment_values(choice, complete.taken(long, has_treatment), treated)
    share = pd.Series(d).groupby(who.codes).mean()
    switchers = share.index[(share > 0) & (share < 1)]
    if len(switchers):
        raise InputError(
            f"{choice.left.code!r} changes within {len(switchers):,} unit(s): "
            f"{listing(who.categories[switchers])}. The model is for a treatment taken once, at "
            "baseline: give every row of a unit its baseline treatment, or drop those units."
        )


def _outcome_rows(
    frame: pd.DataFrame, people: pd.DataFrame, choice: Equation, by_period: list[Equation]
) -> pd.DataFrame:
    """The complete rows of the outcome equation, for the units that have a baseline."""
    person = people.index.get_indexer(frame.index.get_level_values(0))
    known = frame[person >= 0]
    long = known.reset_index(drop=True)
    keep = complete.rows(long, by_period)
    complete.require_some(frame, keep, "unit")
    # Any one of a unit's rows may hold its treatment.
    intake = people[choice.left.variables].iloc[person[person >= 0]].reset_index(drop=True)
    steps.require_both_arms(pd.DataFrame({**long, **intake}), keep, choice, *by_period)
    return known[keep]


def _refuse_mixing_units(
    choice: Equation, people: pd.DataFrame, frame: pd.DataFrame, unit: str
) -> None:
    """The treatment equation has one row for each unit, so a term cannot read a unit's others."""
    _refuse_crossing_units(choice, people, np.arange(len(people)))
    for factor in choice.factors:
        by_unit = "groupby" in factor.code and unit in factor.variables
        if by_unit and _changing(frame[factor.variables]):
            raise InputError(
                f"The treatment equation reads only each unit's first period, so {factor} would "
                "not see the others. Make the column first."
            )


def _refuse_crossing_units(equation: Equation, rows: pd.DataFrame, unit: Array) -> None:
    """A term may read its own unit's other rows, but not another unit's."""
    last_unit_first = np.argsort(-unit, kind="stable")
    complete.refuse_reading_other_rows(equation, rows, last_unit_first, "and runs across units")


def _check_periods(time: str, count: int) -> None:
    if count > MAX_PERIODS:
        raise InputError(
            f"{time!r} takes {count:,} values; the limit is {MAX_PERIODS} periods. Check that "
            "unit= and time= are the right way round, or group the times into periods."
        )


def _check_shape(panel: Panel) -> None:
    effects = len(panel.r.names) if panel.r else 0
    longest = np.bincount(panel.unit).max()
    if effects >= longest:
        raise InputError(
            f"{effects} random effect(s) need units seen in more than {effects} period(s), but no "
            f"{panel.labels.name!r} has more than {longest}. Give a row for each unit and period "
            "(pandas.wide_to_long reshapes a wide file), or shorten random=."
        )
    changes_within_units = np.diff(panel.y)[np.diff(panel.unit) == 0]
    if longest > 1 and not changes_within_units.any():
        raise InputError(
            f"{panel.outcome!r} never changes within a unit, so the panel is one cross-section. "
            "Keep one row for each unit and use roy_marginal."
        )
    width = 2 * len(panel.x.names) + len(panel.w.names) + effects
    check_memory(width * (len(panel.periods) + 1) * len(panel.d), "The panel's design")
