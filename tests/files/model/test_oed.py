"""Treaties from OED ReinsInfo tables."""

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import netrisk as nr
from netrisk.files.model.oed import read_oed_treaties
from netrisk.models.contracts import Treaty

INFO = """\
ReinsNumber,ReinsLayerNumber,ReinsName,ReinsPeril,ReinsType,InuringPriority,CededPercent,RiskAttachment,\
RiskLimit,OccAttachment,OccLimit,AggAttachment,AggLimit,PlacedPercent,TreatyShare,Reinstatement,\
ReinstatementCharge,ReinsPremium,ReinsCurrency,Reinsurer
1,1,Quota,AA1,QS,1,0.5,0,0,0,0,0,0,0.4,1,99,0,0,GBP,R
2,1,Risk,BFR,PR,2,1,1000,4000,0,0,0,0,1,1,,,0,GBP,R
3,1,Cat,WW1,CXL,2,1,0,0,5000,20000,0,0,0.5,0.25,2,0;1.5,2000,GBP,R
3,1,Cat,WW1,CXL,2,1,0,0,5000,20000,0,0,0.5,0.75,2,0;1.5,2000,GBP,S
4,1,Stop,AA1,AXL,3,1,0,0,0,0,90000,30000,1,1,0,,0,GBP,S
"""
CAT = {"basis": "event", "covers": ["wind"], "priority": 2, "deductible": 5, "limit": 20, "layer": "Cat 3.1"}
CAT |= {"price": 2, "reinstatements": 2, "reinstatement_premium": [0, 3]}
MEANT = [
    Treaty("A", "R", share=0.4, ceded=0.5, basis="all", layer="Quota 1.1"),
    Treaty("A", "R", deductible=1, limit=4, covers=["fire"], priority=2, layer="Risk 2.1"),
    Treaty("A", "R", share=0.125, **CAT),
    Treaty("A", "S", share=0.375, **CAT),
    Treaty("A", "S", aggregate_deductible=90, aggregate_limit=30, basis="all", priority=3, layer="Stop 4.1"),
]
MODEL = """format = 2
horizon = 12
unit = 1000
insurers.A = { reserve = 9, lines.fire = {} }
reinsurers = { R.reserve = 9, S.reserve = 9 }
perils.wind.events = [{ rate = 0.1, losses.A = 5 }]
treaties = [{ file = "info.csv", cedent = "A", perils = { WW1 = "wind", BFR = "fire" } }]
"""
ROW = {"ReinsType": "CXL", "OccLimit": 20, "Reinsurer": "R"}


def test_each_type_becomes_its_treaty(tmp_path):
    (tmp_path / "info.csv").write_text(INFO)
    read = read_oed_treaties(
        tmp_path / "info.csv", cedent="A", perils={"WW1": "wind", "BFR": "fire"}, unit=1e3
    )
    assert [Treaty(**terms) for terms in read] == MEANT


def test_a_model_names_an_oed_table(tmp_path):
    (tmp_path / "info.csv").write_text(INFO)
    (tmp_path / "m.toml").write_text(MODEL)
    net = nr.load(tmp_path / "m.toml")
    assert net.treaties == MEANT
    net.save(tmp_path)
    (tmp_path / "treaties.csv").unlink()
    (tmp_path / "oed_files.csv").write_text("file,cedent,perils\ninfo.csv,A,WW1 = wind; BFR = fire\n")
    assert nr.load(tmp_path) == net
    (tmp_path / "m.toml").write_text(MODEL.replace(', BFR = "fire"', ""))
    with pytest.raises(nr.InputError, match="info.csv, row 3: the model has no line or peril 'BFR'"):
        nr.load(tmp_path / "m.toml")


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        ({"ReinsType": "SS"}, "SS is a surplus share"),
        ({"ReinsType": "FAC"}, "FAC is a facultative"),
        ({"ReinsType": "XL"}, "did you mean"),
        ({"ReinsType": "PR"}, "OccLimit 20.0 cannot"),
        ({"RiskLimit": 5}, "RiskLimit 5.0 cannot"),
        ({"OccReverseFranchise": 5}, "OccReverseFranchise"),
        ({"AggLimit": 5, "AggPeriod": 90}, "AggPeriod"),
        ({"PlacedPercent": 0.5, "DeemedPercentPlaced": 1}, "DeemedPercentPlaced"),
        ({"PlacedPercent": 50}, "column PlacedPercent: it must be at most 1"),
        ({"ReinsFXrate": 1.2}, "ReinsFXrate"),
        ({"ReinsCurrency": "USD"}, "ReinsCurrency 'USD'"),
        ({"UseReinsDates": "Y"}, "UseReinsDates"),
        ({"AttachmentBasis": "RA"}, "AttachmentBasis"),
        ({"CountryCode": "GB"}, "a scope by CountryCode"),
        ({"ReinstatementCharge": 1}, "ReinsPremium, which is missing"),
        ({"OccLimt": 1}, "did you mean 'OccLimit'"),
        ({"Reinsurer": None}, "name it in a column Reinsurer"),
        ({"Cedent": "B"}, "the cedent given is 'A'"),
    ],
)
def test_a_term_that_cannot_be_honoured_is_refused_by_name(cells, words):
    with pytest.raises(nr.InputError, match=words):
        read_oed_treaties(pd.DataFrame([ROW | cells]), cedent="A", currency="EUR")


def test_only_a_scope_of_one_whole_portfolio_passes():
    info, whole = pd.DataFrame([ROW]), {"ReinsNumber": 1, "PortNumber": 1, "LocNumber": None}
    assert read_oed_treaties(info, cedent="A", scope=pd.DataFrame([whole]))
    for field in ("LocNumber", "PortNumber"):
        with pytest.raises(nr.InputError, match=f"a scope by {field}"):
            read_oed_treaties(info, cedent="A", scope=pd.DataFrame([whole, whole | {field: 2}]))


@given(
    st.integers(0, 5), st.integers(0, 19), st.sampled_from(["", "x", "-1", "inf", "0", "1;", "[", "{}", '"'])
)
def test_any_damaged_cell_is_read_or_refused(tmp_path_factory, row, column, junk):
    rows = [line.split(",") for line in INFO.splitlines()]
    rows[row][column] = junk
    path = tmp_path_factory.mktemp("oed") / "info.csv"
    path.write_text("\n".join(map(",".join, rows)))
    try:
        assert len(read_oed_treaties(path, cedent="A")) == len(MEANT)
    except nr.InputError as error:
        assert all("info.csv" in problem for problem in error.problems)
