"""Loss tables from files: each layout's meaning, and a right reading or a refusal with the row."""

import gzip
import math
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from netrisk import InputError, ReliabilityWarning
from netrisk.files.losses import sources
from netrisk.files.losses.reader import read_loss_table
from netrisk.files.losses.writer import write_loss_table
from netrisk.models.loss_table import LossTable

SPLT = """Period,PeriodWeight,EventId,Year,Month,Day,Hour,Minute,SummaryId,SampleId,Loss,ImpactedExposure
1,0.250000,5,1,7,1,0,0,1,-1,999.00,1000.00
1,0.250000,5,1,7,1,0,0,1,-5,999.00,1000.00
1,0.250000,5,1,7,1,0,0,1,1,10.00,1000.00
1,0.250000,5,1,7,1,0,0,1,2,20.00,1000.00
1,0.250000,5,1,7,1,0,0,2,2,1.00,1000.00
1,0.250000,9,1,4,1,0,0,1,2,30.00,1000.00
3,0.250000,5,3,1,1,9,0,2,1,2.00,1000.00
3,0.250000,9,3,1,1,8,30,1,1,40.00,1000.00
"""
MELT = """EventId,SummaryId,SampleType,EventRate,ChanceOfLoss,MeanLoss,SDLoss,MaxLoss,FootprintExposure
1,1,1,nan,0,10,0,100,100
1,1,2,nan,1,12,5,100,100
2,1,1,nan,0,30,0,100,100
2,1,2,nan,1,28,6,100,100
"""
OCCURRENCE = "event_id,period_no,occ_year,occ_month,occ_day\n1,1,1,1,1\n2,2,2,1,1\n3,2,2,1,1\n1,4,4,1,1\n"
RMS = "EVENTID,RATE,PERSPVALUE,STDDEVI,STDDEVC,EXPVALUE\n7,0.1,50,20,10,400\n8,0.2,5,0,0,400\n"
PLAIN = "event,rate,company,loss,note\n1,0.5,A,1200.5,x\n1,0.5,B,3,y\n2,0.25,A,8,z\n3,0.125,B,16,w\n"
PLAIN_TABLE = LossTable.from_events(
    [
        {"id": 1, "rate": 0.5, "losses": {"A": 1200.5, "B": 3}},
        {"id": 2, "rate": 0.25, "losses": {"A": 8}},
        {"id": 3, "rate": 0.125, "losses": {"B": 16}},
    ]
)
SEEDED = settings(derandomize=True, deadline=None, database=None, max_examples=60)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tables")

    def save(content, name="t.csv"):
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return folder / name

    return save


def years(table):
    return [[(event["id"], event["losses"]) for event in year["events"]] for year in table.to_years()]


@pytest.mark.parametrize("keys", [(1, 2), ("1", "2"), (1.0, np.int64(2))])
def test_each_period_and_sample_of_an_splt_is_a_year(saved, keys):
    table = read_loss_table(saved(SPLT), companies=dict(zip(keys, "AB", strict=True)), samples=2)
    assert years(table) == [
        [(5, {"A": 10})],
        [(9, {"A": 30}), (5, {"A": 20, "B": 1})],
        [(9, {"A": 40}), (5, {"B": 2})],
    ]
    assert table.year_count == 8
    assert table.dates.tolist() == [0.5, 0.25, 0.5, 0, 0]
    assert table.annual_means() == {"A": 100 / 8, "B": 3 / 8}
    recipe = dict(table.source)
    assert read_loss_table(recipe.pop("file"), **recipe) == table


def test_a_rounded_weight_needs_the_number_of_years(saved):
    path = saved(SPLT.replace("0.250000", "0.000333"))
    with pytest.raises(InputError, match="give years="):
        read_loss_table(path, samples=2)
    assert read_loss_table(path, samples=2, years=3000).year_weights.tolist() == [1 / 6000] * 3
    with pytest.warns(ReliabilityWarning, match="500,000 years are assumed"):
        read_loss_table(saved(SPLT.replace("0.250000", "0.000002")), samples=2)


def test_unequal_weights_are_kept(saved):
    table = read_loss_table(saved(SPLT.replace("3,0.250000", "3,0.100000")), samples=2)
    assert table.year_weights.tolist() == [0.125, 0.125, 0.05]


def test_keys_are_added_up_or_left_out(saved):
    assert read_loss_table(saved(SPLT), {1: "A", 2: "A"}, samples=2).annual_means() == {"A": 103 / 8}
    assert read_loss_table(saved(SPLT), {1: "", 2: "B"}, samples=2).annual_means() == {"B": 3 / 8}


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({}, "give samples=.*at least 2"),
        ({"samples": 1}, "row 5: the sample id is 2"),
        ({"samples": 2, "years": 5}, "weight 0.25"),
        ({"samples": 2, "companies": {1: "A"}}, "row 6: companies has no name for '2'"),
        ({"samples": 2, "companies": {1: "A", 2: "B", 3: "C"}}, "key '3', but no row"),
        ({"samples": 2, "companies": {1: "A", "1": "B"}}, "twice"),
        ({"samples": 2, "columns": {"los": "Loss"}}, "did you mean 'loss'"),
    ],
)
def test_keywords_that_do_not_fit_are_refused(saved, keywords, message):
    with pytest.raises(InputError, match=message):
        read_loss_table(saved(SPLT), **keywords)


def test_a_melt_counts_each_event_once(saved):
    path = saved(MELT)
    with pytest.raises(InputError, match="occurrence="):
        read_loss_table(path)
    counted = {"occurrence": saved(OCCURRENCE, "occurrence.csv"), "years": 10}
    table = read_loss_table(path, "A", **counted)
    assert (table.rates.tolist(), table.loss.tolist()) == ([0.2, 0.1], [12, 28])
    assert (table.sd_correlated.tolist(), table.exposure.tolist()) == ([5, 6], [100, 100])
    assert read_loss_table(path, "A", sample_type=1, **counted).annual_means() == {"A": 5}
    assert read_loss_table(saved(MELT.replace("nan", "0.5")), "A").annual_means() == {"A": 20}


def test_an_mplt_is_a_year_table_of_uncertain_losses(saved):
    header = "Period,PeriodWeight,EventId,Year,Month,Day,SummaryId,SampleType,MeanLoss,SDLoss,MaxLoss\n"
    table = read_loss_table(saved(header + "2,0.1,4,2,1,1,1,1,9,0,50\n2,0.1,4,2,1,1,1,2,8,3,50\n"), "A")
    assert years(table) == [
        [(4, {"A": {"mean": 8, "exposure": 50, "sd_independent": 0, "sd_correlated": 3}})]
    ]
    assert table.year_count == 10


def test_each_sample_of_an_selt_has_its_share_of_the_rate(saved):
    path = saved("EventId,SummaryId,SampleId,Loss\n1,1,-1,99\n1,1,1,10\n1,1,2,30\n2,1,2,4\n")
    table = read_loss_table(path, "A", samples=2, years=10, occurrence=saved(OCCURRENCE, "occurrence.csv"))
    assert (table.rates.tolist(), table.loss.tolist()) == ([0.1, 0.1, 0.05], [10, 30, 4])


def test_a_row_with_no_beta_is_reported_and_keeps_its_mean(saved):
    with pytest.warns(ReliabilityWarning, match=r"row 4 \(event 4\).*row 5 \(event 5\): no beta law"):
        table = read_loss_table(saved(RMS + "4,0.1,100,300,500,4000\n5,0,9,1,1,8\n"), "A")
    assert table.loss.tolist() == [50, 5, 100, 9]
    assert table.sd_independent.tolist() == pytest.approx([20, 0, 0.99 * math.sqrt(100 * 3900) * 3 / 8, 0])


def test_one_file_for_each_company_is_joined_on_the_event(saved):
    files = {"A": saved(RMS, "A.csv"), "B": saved("id,rate,mean\n9,0.3,1\n7,0.1,2\n", "B.csv")}
    table = read_loss_table(files)
    assert table.ids.tolist() == [7, 8, 9]
    assert table.to_events()[0]["losses"]["B"] == 2
    assert read_loss_table(list(files.values())) == table
    saved("id,rate,mean\n9,0.3,1\n7,0.4,2\n", "B.csv")
    with pytest.raises(InputError, match=r"B.csv, row 3: the rate is 0.4.*0.1 in .*A.csv, row 2"):
        read_loss_table(files)


def test_year_tables_are_joined_in_their_common_order(saved):
    first = pd.DataFrame({"YearID": [1], "EventID": [8], "Loss": [1]})
    second = pd.DataFrame({"YearID": [1, 1], "EventID": [3, 8], "Loss": [2, 4]})
    table = read_loss_table({"A": first, "B": second}, years=5)
    assert years(table) == [[(3, {"B": 2}), (8, {"A": 1, "B": 4})]]
    with pytest.raises(InputError, match="event 8 has another date"):
        read_loss_table({"A": first.assign(Day=4), "B": second.assign(Day=5)}, years=5)


def test_uncertain_parts_add_up_as_in_a_catastrophe_model(saved):
    table = read_loss_table(saved(RMS + "7,0.1,10,15,5,100\n"), "A", repeats="add")
    whole = {"mean": 60, "exposure": 500, "sd_independent": 25, "sd_correlated": 15}
    assert table.to_events()[0]["losses"] == {"A": whole}


def test_an_event_that_comes_again_in_a_year(saved):
    text = "year,event,loss\n1,9,5\n1,2,1\n1,9,7\n"
    with pytest.warns(ReliabilityWarning, match="row 4: event 9 comes again"):
        assert read_loss_table(saved(text), years=2).loss.tolist() == [5, 1, 7]
    path = saved(text.replace("7", "5"))
    with pytest.raises(InputError, match="row 4: event 9 is listed twice.*row 2"):
        read_loss_table(path, years=2)
    assert read_loss_table(path, years=2, repeats="separate").loss.tolist() == [5, 1, 5]
    assert read_loss_table(path, years=2, repeats="add").loss.tolist() == [10, 1]


def test_years_without_ids_or_with_dates(saved):
    table = read_loss_table(saved("year,loss,date\n1991,5,1991-10-01\n1991,5,1991-04-01\n"), "A", years=30)
    assert (table.dates.tolist(), table.annual_means()) == ([0.25, 0.75], {"A": pytest.approx(1 / 3)})
    with pytest.raises(InputError, match="row 3: years is 30, but the table's years run from 1 to 31"):
        read_loss_table(saved("year,loss\n1,5\n31,5\n"), years=30)


@pytest.mark.parametrize(
    "dates", [("01/04/1991", "16/11/1991"), ("4/1/1991", "11/16/1991"), ("1 Apr 1991", "12000-11-16 08:00")]
)
def test_dates_as_people_write_them(dates):
    frame = pd.DataFrame({"year": 1, "loss": 5, "date": dates})
    assert read_loss_table(frame, "A", years=1).dates.tolist() == [3 / 12, 10.5 / 12]
    with pytest.raises(InputError, match="row 1.*two ways"):
        read_loss_table(frame.assign(date="01/04/1991"), "A", years=1)


def test_ids_that_are_spelt_in_two_ways(saved):
    text = 'event,rate,company,loss\n"2,870,001",1,A,1\n2870001,1,B,2\n'
    assert read_loss_table(saved(text)).ids.tolist() == [2870001]
    with pytest.warns(ReliabilityWarning, match="'Lothar' and 'LOTHAR.' are read as different"):
        read_loss_table(saved(text + "Lothar,1,A,1\nLOTHAR.,1,B,2\n"))


def test_other_headers_and_a_column_for_each_company(saved):
    path = saved("Nr;Häufigkeit;Erle;Birke\n1;0,5;1.200,5;3\n2;0,25;8;\n3;0,125;0;16\n")
    columns = {"event": "Nr", "rate": "Häufigkeit"}
    assert read_loss_table(path, {"Erle": "A", "Birke": "B"}, columns=columns) == PLAIN_TABLE


@pytest.mark.parametrize(
    "content",
    [
        PLAIN.encode("utf-16"),
        PLAIN.encode("utf-8-sig").replace(b"\n", b"\r\n") + b"\x1a",
        gzip.compress(PLAIN.encode()),
        "Storm model\n\n" + PLAIN.upper().replace(",", "\t") + "\n \n",
        PLAIN.replace("1200.5", '"€1,200.50"').replace("0.25", "25%").replace("\n2,", "\n,,,,\n2.0,"),
        PLAIN.replace(",y", ',"two\nlines"').replace(",z", ',5" of rain').replace(",w", ""),
    ],
    ids=range(6),
)
@pytest.mark.parametrize("block", [15, 40, 10**6])
def test_a_file_is_read_however_it_was_saved(saved, monkeypatch, content, block):
    monkeypatch.setattr(sources, "_BLOCK_CHARACTERS", block)
    assert read_loss_table(saved(content)) == PLAIN_TABLE


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (",y", ',"y', "row 3: a quote"),
        (",y\n2,0.25,A,8,z", ',"y\n2,0.25,A,8,"z', "row 3: a quote"),
        (",w\n", ",w\nTotal,1,A,1227.5,\n", "row 6.*sums up"),
        (",w\n", ",w\nTotal,1227.5\n", "row 6.*total"),
        (",w\n", ",w\n,,,1227.5,\n", "row 6.*total"),
        (",w\n", ",w\nYhteensä,1,A,1227.5,\n", "row 6.*total"),
        (",w\n", ",w\n2,0.25,A,8,z\n", "row 6: event 2 is listed twice"),
        (",8,", ",NaN,", "row 4, column 'loss': expected a number"),
        (",8,", ",,", "row 4, column 'loss'.*empty"),
        (",8,", ",-8,", "row 4.*negative"),
        (",8,", ",inf,", "row 4.*too large"),
        (",8,", ",8,000,", "row 4: there are more cells"),
        ("0.25", "NA", "row 4: the rate is missing"),
        ("0.25", "often", "row 4, column 'rate'"),
        (",A,8", ",\udce9,8", "row 4: is not UTF-8"),
        ("note", "mean", "both 'loss' and 'mean'"),
        ("note", "sd", "needs its exposure"),
        ("event,rate,company,loss,note\n", "", "no header"),
    ],
)
@pytest.mark.parametrize("block", [31, 10**6])
def test_a_fault_is_refused_with_its_row(saved, monkeypatch, old, new, message, block):
    monkeypatch.setattr(sources, "_BLOCK_CHARACTERS", block)
    with pytest.raises(InputError, match=f"t.csv.*{message}"):
        read_loss_table(saved(PLAIN.replace(old, new).encode(errors="surrogateescape")))


def test_a_number_with_two_readings_needs_the_decimal_mark(saved):
    path = saved("year;loss\n1;1.234\n")
    with pytest.raises(InputError, match="row 2.*could be"):
        read_loss_table(path, years=1)
    assert [read_loss_table(path, years=1, decimal=mark).loss[0] for mark in ".,"] == [1.234, 1234]


def test_a_misspelt_column_is_reported(saved):
    with pytest.warns(ReliabilityWarning, match="'STDEVC' may be misspelt"):
        read_loss_table(saved(RMS.replace("STDDEVC", "STDEVC")))


def test_frames_parquet_files_and_workbooks(saved):
    frame = pd.read_csv(saved(PLAIN)).astype({"company": "category", "event": float})
    frame.to_parquet(saved("", "t.parquet"))
    book = openpyxl.Workbook()
    book.active.append(["About this file"])
    sheet = book.create_sheet("Storm")
    for row in [["A title"], [], list(frame), *frame.values.tolist()]:
        sheet.append(row)
    book.save(path := saved("", "t.xlsx"))
    for source in (frame, frame.set_index("event"), path, path.with_suffix(".parquet")):
        assert read_loss_table(source) == PLAIN_TABLE
    sheet["D6"] = "=1+1"
    book.save(path)
    with pytest.raises(InputError, match="sheet 'Storm', row 6"):
        read_loss_table(path)


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_too_many_rows_are_refused(saved, monkeypatch, suffix):
    write_loss_table(PLAIN_TABLE, path := saved("", f"t.{suffix}"))
    monkeypatch.setattr(sources, "MOST_ROWS", 3)
    with pytest.raises(InputError, match="limit of 3 rows"):
        read_loss_table(path)


def test_too_many_lines_are_refused_before_any_is_parsed(saved, monkeypatch):
    monkeypatch.setattr(sources, "MOST_ROWS", 3)
    with pytest.raises(InputError, match="limit of 3 rows"):
        read_loss_table(saved("no header\n" * 60))


TEXTS = st.sampled_from(
    ["Total", "NA", " a", "007", "1.0", "1,000", "5", "=1+1", "'", "a\nb,c,d,e,f", "e\u0301"]
)
TEXTS |= st.text(min_size=1, max_size=4).filter(str.strip)
LOSSES = st.floats(0, 1e15) | st.fixed_dictionaries(
    {"mean": st.floats(1, 2), "exposure": st.just(9), "sd_independent": st.floats(0, 1)}
)
EVENT = {"id": st.integers(-(10**17), 10**17) | TEXTS, "losses": st.dictionaries(TEXTS, LOSSES, max_size=3)}


@st.composite
def tables(draw):
    events = draw(
        st.lists(st.fixed_dictionaries(EVENT), min_size=1, max_size=5, unique_by=lambda e: str(e["id"]))
    )
    events[-1]["losses"]["A"] = draw(LOSSES)
    if draw(st.booleans()):
        return LossTable.from_events([event | {"rate": draw(st.floats(0, 9))} for event in events])
    if draw(st.booleans()):
        dates = sorted(draw(st.floats(0, 0.99)) for _ in events)
        events = [event | {"date": date} for event, date in zip(events, dates, strict=True)]
    listed = [{"events": events[:1] * 2}, {"events": events, "weight": draw(st.floats(0, 0.5))}]
    return LossTable.from_years(listed, draw(st.integers(2, 10**6)))


@pytest.mark.filterwarnings("ignore:.*read as different events")
@SEEDED
@given(tables(), st.sampled_from(["csv", "parquet", "xlsx"]))
def test_a_written_table_is_read_back_exactly(saved, table, suffix):
    write_loss_table(table, path := saved("", f"t.{suffix}"))
    assert read_loss_table(path) == table


@SEEDED
@given(st.dictionaries(st.tuples(*[st.integers(1, 3)] * 4), st.integers(1, 99), min_size=1), st.randoms())
def test_rows_in_any_order_give_the_same_years_as_a_plain_loop(rows, random):
    cells = [(*key, loss) for key, loss in rows.items()]
    random.shuffle(cells)
    expected = {}
    for year, month, event, company, loss in sorted(cells, key=lambda row: row[:2]):
        expected.setdefault(year, {}).setdefault((month, event), {})[str(company)] = loss
    frame = pd.DataFrame(cells, columns=["year", "month", "event", "company", "loss"])
    table = read_loss_table(frame, years=3, repeats="separate")
    assert years(table) == [[(e, losses) for (_, e), losses in year.items()] for year in expected.values()]


@settings(SEEDED, max_examples=200)
@given(
    st.sampled_from([SPLT, MELT.replace("nan", "0.1"), RMS, PLAIN]),
    st.integers(0, 500),
    st.integers(0, 30),
    st.sampled_from([b'"', b"\n", b",", b"\0", b"\xff", b"-", b"e999", b"NaN", b""]) | st.binary(max_size=3),
)
def test_a_damaged_file_never_gives_a_traceback(saved, text, start, length, junk):
    start %= len(text)
    path = saved(text.encode()[:start] + junk + text.encode()[start + length :])
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ReliabilityWarning)
            table = read_loss_table(path, samples=2)
    except InputError as error:
        assert str(path) in str(error)
    else:
        assert all(map(math.isfinite, table.annual_means().values()))
