"""The loss table as a value: its checks, its one form and its plain values."""

import copy
import dataclasses
import pickle

import numpy as np
import pytest

from netrisk import InputError
from netrisk.models.loss_table import LossTable, year_fraction

UNCERTAIN = {"mean": 50.0, "exposure": 400.0, "sd_independent": 20.0, "sd_correlated": 10.0}
EVENTS = [
    {"id": 4, "rate": 0.1, "losses": {"Birch": 20, "Alder": UNCERTAIN, "Cedar": 0}},
    {"id": 2, "rate": 0.0, "losses": {}},
    {"id": 9, "rate": 0.5, "losses": {"Birch": 4}},
]
YEARS = [
    {"events": [{"id": "a", "date": 0.1, "losses": {"A": 1}}, {"id": "a", "date": 0.6, "losses": {"B": 2}}]},
    {"events": []},
    {"weight": 0.5, "events": [{"id": 3, "date": 0.0, "losses": {"A": 8}}]},
]


def test_an_event_table_holds_its_rows_in_one_form():
    table = LossTable.from_events(EVENTS)
    assert table.companies == ("Alder", "Birch", "Cedar")
    assert table.ids.tolist() == [4, 2, 9]
    assert table.starts.tolist() == [0, 2, 2, 3]
    assert table.company.tolist() == [0, 1, 1]
    assert table.loss.tolist() == [50, 20, 4]
    assert table.exposure.tolist() == [400, 20, 4]
    assert table.annual_means() == {"Alder": 5, "Birch": 4, "Cedar": 0}
    assert LossTable.from_events(table.to_events()) == table


def test_a_year_table_lists_only_years_with_events():
    table = LossTable.from_years(YEARS, 10)
    assert table.year_starts.tolist() == [0, 2, 3]
    assert table.year_weights.tolist() == [0.1, 0.5]
    assert table.ids.tolist() == ["a", "a", "3"]
    assert table.annual_means() == pytest.approx({"A": 4.1, "B": 0.2})
    assert LossTable.from_years(table.to_years(), 10) == table != LossTable.from_years(YEARS, 11)


def test_a_table_is_a_value():
    table = LossTable.from_events(EVENTS)
    revived = pickle.loads(pickle.dumps(table))
    assert copy.copy(table) is copy.deepcopy(table) is table
    assert len({table, revived, dataclasses.replace(table, notes=("x",), source={"file": "y"})}) == 1
    assert table != dataclasses.replace(table, loss=table.loss + 1e-9)
    with pytest.raises(ValueError, match="read-only"):
        revived.loss[0] = 1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"rate": -1}, "event 1: rate must be at least 0"),
        ({"id": 4}, "event 4 is listed twice"),
        ({"id": 1.5}, "whole number or text"),
        ({"rates": 1}, "did you mean 'rate'"),
        ({"losses": {"Alder": float("nan")}}, "the loss of 'Alder' must be a number"),
        ({"losses": {"Alder": UNCERTAIN | {"exposure": 60}}}, "event 1, company 'Alder': no beta law"),
    ],
)
def test_bad_events_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        LossTable.from_events([*EVENTS, {"id": 1, "rate": 1, "losses": {"Alder": 1}} | change])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"dates": [0.6, 0.1, 0]}, "dated before"),
        ({"dates": [0.1, 1, 0]}, "below 1"),
        ({"year_weights": [0.6, 0.5]}, "more than 1"),
        ({"year_count": 1}, "at least 2"),
        ({"company": [0, 2, 0]}, "positions in companies"),
        ({"starts": [0, 0, 1, 3], "company": [0, 0, 0]}, "two losses"),
        ({"rates": [1, 1, 1]}, "either rates or years"),
    ],
)
def test_arrays_that_do_not_fit_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        dataclasses.replace(LossTable.from_years(YEARS, 10), **change)


def test_dates_fall_in_their_calendar_months():
    days = np.arange("2024-01-01", "2025-01-01", dtype="datetime64[D]").tolist()
    month = np.array([day.month for day in days])
    fractions = year_fraction(month, np.array([day.day for day in days]))
    assert (np.diff(fractions) > 0).all()
    for periods in (1, 2, 3, 4, 6, 12):
        assert (np.floor(fractions * periods) == (month - 1) // (12 // periods)).all()
    assert np.isnan(year_fraction(np.array([2, 13, 4]), np.array([30, 1, 0]))).all()
