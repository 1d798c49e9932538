"""Inventories, catalogues and other files of stock. Every table is made up."""

import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxplan.analysis.check import check
from jaxplan.notices import Notice
from jaxplan.study.load import load_study
from jaxplan.study.readers.items import pack_size
from jaxplan.study.stock import as_inventory

START = pd.Timestamp("2027-07-01")
MASKS = {"kind": "single-use", "baseline": {"North": 10, "South": 5}}
BASE = {"horizon": {"start": START, "days": 10}, "resources": {"masks": MASKS}}


@pytest.fixture
def inventory(write):
    def inventory(table, more=None, **keys):
        file = table if isinstance(table, pd.DataFrame) else write(table)
        return load_study(BASE | {"inventory": [{"file": file, **keys}]}, more)

    return inventory


@pytest.fixture
def keyed(write):
    """A study in which one key of the masks names a table."""

    def keyed(key, table, more=None, **keys):
        settings = {"resources.masks.service_level": 1}
        settings[f"resources.masks.{key}"] = {"file": write(table), **keys}
        return load_study(BASE, settings | (more or {}))

    return keyed


def held(study, name="masks"):
    return study.values[f"resources.{name}.on_hand"].tolist()


def codes(study):
    assert all(isinstance(notice, Notice) for notice in study.notices)
    return {notice.code for notice in study.notices}


def lots(study):
    return list(zip(*(column.tolist() for column in study.lots["masks"]), strict=True))


EXPORT = """Stock report
Warehouse,Product code,Product name,Lot #,Exp. date,UOM,Qty on hand,Value
North,M1,Mask,a,2027-06-30,Box of 50,2,9.5
North,M1,Mask,b,2027-07-01,Box of 50,3,9.5
north,M2,Small mask,c,2027-07,Each,7,1
North,M1,Mask,d,2027-07-31,CS/200,1,8
centre,M1,Mask,e,never,Each,11,2
South,T1,Tape,f,sometime,Box,4,3
"""
ITEMS = {"resources.masks.items": ["M1", "small mask"]}


def test_an_export_gives_lots_and_check_shows_them(inventory):
    study = inventory(EXPORT, ITEMS)
    assert held(study) == [357, 0, 11]
    assert lots(study) == [(0, 0, 150), (0, 30, 207), (2, np.inf, 11)]
    found = check(study)
    assert found.stock[["item", "place", "units", "lots"]].values.tolist() == [
        ["M1", "North", 350, 2],
        ["M1", "centre", 11, 1],
        ["Small mask", "North", 7, 1],
    ]
    assert found.expired[["expires", "units"]].values.tolist() == [
        [START - pd.Timedelta("1D"), 100]
    ]
    assert found.untaken["item"].tolist() == ["Tape"]
    assert found.untaken["units"].isna().all()
    again = inventory(as_inventory(study))
    assert lots(again) == lots(study)


def test_a_stated_stock_wins_and_lots_keep_their_shares(inventory, refusal):
    study = inventory(EXPORT, ITEMS)
    more = study.replace({"resources.masks.on_hand.North": 714, "resources.masks.on_hand.South": 5})
    assert lots(more) == [(0, 0, 300), (0, 30, 414), (1, np.inf, 5), (2, np.inf, 11)]
    assert "count-overruled" in codes(more) - codes(study)
    assert lots(study.replace({"resources.masks.on_hand": 22})) == [(2, np.inf, 22)]
    twice = {"resources.spare": MASKS | {"items": "M1"}}
    assert "would count twice" in refusal(study.replace, twice)
    lacking = inventory(EXPORT)
    assert held(lacking) == [0, 0, 0]
    assert 'Did you mean "Mask"?' in " ".join(lacking.notices)


def test_every_place_must_be_the_studys(inventory, refusal):
    table = "item,site,qty\nmasks,North,3\nmasks,Nrth,4\n"
    said = refusal(inventory, table)
    assert "line 3" in said and 'Did you mean "North"?' in said
    assert held(inventory(table, exclude={"place": "Nrth"})) == [3, 0, 0]
    assert "has rows for" in refusal(inventory, table, place="South")
    assert held(inventory("item,location,qty\nmasks,R1,3\nmasks,R2,4", place="South")) == [0, 7, 0]
    unplaced = inventory("item,qty\nmasks,3")
    assert held(unplaced) == [0, 0, 3] and "stock-at-centre" in codes(unplaced)
    assert held(inventory("item,qty\nmasks,3", {"resources.masks.baseline": {"A": 1}})) == [3, 0]
    assert held(inventory("item,North,South,Total\nmasks,3,4,7\ngowns,1,,1")) == [3, 4, 0]
    assert held(inventory("Was,Wo,Menge\nmasks,South,3\nrobes,North,1")) == [0, 3, 0]
    assert inventory(table, {"resources.masks.baseline": 1}).regions == ("North", "Nrth")


def test_pack_sizes():
    sizes = {"50": 50, "Box of 1,000": 1000, "CS/200": 200, "50/BX": 50, "BX50": 50, "10 x 50": 500}
    sizes |= {"Case of 10 boxes of 20": 200, "EA": 1, "Bottle of 500 ml": 1, "12 x 500ml": 12}
    sizes |= {"Box of 20 N95": 20, "Dozen": 12, "Box": np.nan, "0": np.nan, "-999": np.nan}
    np.testing.assert_equal({text: pack_size(text) for text in sizes}, sizes)


def test_packs_become_single_units_or_are_refused(inventory, refusal):
    def total(table, **keys):
        return held(inventory(table, place="North", **keys))[0]

    assert total("Item,Number of packs,Pack size\nmasks,3,50\nmasks,2,10") == 170
    assert total("Item,Qty,Unit,Pack size\nmasks,3,Box,50\nmasks,2,Each,50") == 152
    assert total("Item,Total units,Pack size\nmasks,150,50") == 150
    assert total("Item,Packs,Unit,Pack size\nmasks,3,Piece,50") == 150
    assert total("Item,Qty (each),Unit\nmasks,150,Box of 50") == 150
    assert "how many single units" in refusal(total, "Item,Cases\nmasks,3")
    assert 'per = ""' in refusal(total, boxes := "Item,Qty,Unit\nmasks,3,Box")
    assert total(boxes, columns={"per": ""}) == 3
    assert 'per = ""' not in refusal(total, boxes + "\nmasks,4,Each")
    assert "cannot be added" in refusal(total, "Item,Qty,Unit\nmasks,3,Vials\nmasks,4,dose")
    assert '"Stock" or "Qty"' in refusal(total, "Item,Stock,Qty\nmasks,3,4")


def test_expiry_as_people_write_it(inventory, refusal):
    months = ["2028-02", "02/2028", "28-02", "02/28", "Feb-28", "February 2028", "202802"]
    never = ["", "N/A", "No expiry", "none", "9999-12-31", "indefinite", "unknown"]
    table = pd.DataFrame({"item": "masks", "expiry": [*months, "29/02/2028", *never], "qty": 1})
    study = inventory(table, place="North")
    assert lots(study) == [(0, (pd.Timestamp("2028-02-29") - START).days, 8), (0, np.inf, 7)]
    assert "expiry-unknown" in codes(study)
    assert "not a date of expiry" in refusal(inventory, table.assign(expiry="soon"))
    assert "day_first" in refusal(inventory, table.assign(expiry="03/04/2028"))


def test_rows_that_are_not_stock(inventory):
    study = inventory(
        """Item,Lot,Expiry,Status,Qty
masks,a,2029-01,ok,100
,b,2029-02,ok,50
,,,,150
gowns,,,,30
gowns,c,2029-01,ok,10
gowns,d,2029-01,ok,20
masks,e,2029-01,Quarantined,70
masks,f,2029-01,ok,-999
masks,g,2029-01,ok,-3
masks,h,2029-01,ok,9
Total masks,,,,79
Grand total,,,,259
""",
        {"resources.gowns": MASKS},
        place="North",
    )
    assert (held(study)[0], held(study, "gowns")[0]) == (159, 30)
    assert check(study).untaken.empty
    assert {"quantity-unknown", "quantity-negative", "stock-unusable", "item-from-above"} < codes(
        study
    )


def test_a_status_is_left_out_by_its_words_or_named_if_it_is_not_known(inventory):
    marks = ["Available", "Not expired", "", "Blue", "QC Hold", "Pending Disposal", "In Transit"]
    rows = {"item": "masks", "lot": list("abcdefg"), "status": marks, "qty": 10 ** np.arange(7)}
    study = inventory(pd.DataFrame(rows), place="North")
    assert held(study)[0] == 1111
    (unknown,) = (each for each in study.notices if each.code == "stock-status-unknown")
    assert "marked Blue is counted" in unknown


def workbook(sheets):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in [["Emergency store"], [], ["Description", "Exp", "Count"], *rows]:
            sheet.append(row)
    book.save(saved := io.BytesIO())
    return saved.getvalue()


def test_a_sheet_for_each_room(inventory, refusal):
    one = [["masks", "28-03", 40], ["masks", "Never", 2], [None, None, 42]]
    two = [["masks", "26-11", 500], ["masks", "28-03", 40]]
    rooms = workbook({"Room 1": one, "Cellar": two, "Attic": []})
    assert held(inventory(rooms, place="South")) == [0, 82, 0]
    assert held(inventory(rooms, place="South", sheet="Cellar")) == [0, 40, 0]
    assert held(inventory(workbook({"North": one, "South": two}))) == [42, 40, 0]
    for title in ("June", "Summary", "2027-06-01", "Room 1 (2)"):
        assert "may repeat it" in refusal(inventory, workbook({"Room 1": one, title: two}))


def test_only_the_latest_count_is_stock(inventory, refusal):
    months = """year,month,region,site_code,product_code,stock_received,stock_end
2026,12,North,N1,masks,5,900
2027,5,North,N1,masks,5,800
2027,6,North,N1,masks,5,70
2027,5,North,N2,masks,5,4
2027,5,South,S1,masks,5,20
2027,6,South,S1,masks,5,-999
"""
    study = inventory(months)
    assert held(study) == [74, 20, 0]
    assert study.stock["counted"].dt.strftime("%m-%d").tolist() == ["06-30", "05-31"]
    cards = ["1,masks,a,North,2027-06-01,90", "2,masks,b,North,2027-06-01,8"]
    cards += ["3,masks,a,North,2027-06-20,60", "4,masks,a,North,2027-06-20,50"]
    for rows in (cards, cards[::-1]):
        table = "\n".join(["id,product,lot,facility,occurreddate,stockonhand", *rows])
        assert held(inventory(table)) == [58, 0, 0]
    assert "movements" in refusal(inventory, table.replace("stockonhand", "quantity"))
    lists = "item,lot,place,as of,qty\nmasks,a,North,2027-06-14,90\nmasks,b,North,2027-06-14,8\n"
    lists += "masks,b,North,2027-06-21,5\n"
    assert held(inventory(lists)) == [5, 0, 0]
    unsure = inventory(lists.replace("as of", "date"))
    assert held(unsure) == [95, 0, 0] and "stock-not-recounted" in codes(unsure)
    assert "not added over dates" in refusal(inventory, lists.replace("as of", "when"))
    assert inventory(lists, {"horizon.start": None}).dates[0] == pd.Timestamp("2027-06-22")


def test_an_unknown_column_may_tell_things_apart(inventory, refusal):
    table = """item,place,date,qty,Einrichtung
masks,North,2027-06-20,30,A
masks,North,2027-06-27,2,A
masks,North,2027-06-28,1,B
"""
    assert 'lot = "Einrichtung"' in refusal(inventory, table)
    assert held(inventory(table, columns={"lot": "Einrichtung"})) == [3, 0, 0]
    assert held(inventory(table, columns={"lot": ""})) == [1, 0, 0]
    assert held(inventory(table.replace("Einrichtung", "Counted by"))) == [1, 0, 0]
    assert held(inventory(table.replace("06-28", "06-27"))) == [3, 0, 0]


def test_inventories_together(write, refusal):
    old, new = (
        write(f"item,place,date,qty\nmasks,North,2027-06-{day},{day}", f"{day}.csv")
        for day in (14, 21)
    )
    assert held(load_study(BASE | {"inventory": [new, old]})) == [21, 0, 0]
    assert "two [[inventory]] blocks" in refusal(load_study, BASE | {"inventory": [old, old]})


@settings(max_examples=15, deadline=None, derandomize=True)
@given(
    st.dictionaries(
        st.tuples(*map(st.sampled_from, (["masks", "gowns"], ["North", "centre"], [-1, 0, 40]))),
        st.tuples(st.sampled_from([1, 50]), st.lists(st.integers(0, 999), min_size=1, max_size=3)),
        min_size=1,
    ),
    st.randoms(),
)
def test_stock_cards_in_any_order_agree_with_a_plain_loop(cards, random):
    rows, expected = [], {"North": 0, "South": 0, "centre": 0}
    for (item, place, expires), (per, balances) in cards.items():
        for age, balance in enumerate(balances):
            dates = START + pd.to_timedelta([expires, -1 - age], "D")
            rows.append((item, place, *dates, per, balance))
        expected[place] += balances[0] * per * (item == "masks" and expires >= 0)
    random.shuffle(rows)
    columns = ["item", "place", "expires", "transaction date", "per", "balance"]
    study = load_study(BASE | {"inventory": {"file": pd.DataFrame(rows, columns=columns)}})
    assert held(study) == list(expected.values())


def test_on_hand_is_never_added_over_dates_products_or_units(keyed, refusal):
    def on_hand(table, more=None, **keys):
        return held(keyed("on_hand", table, more, **{"sum": True} | keys))

    assert on_hand("region,resource,on_hand\nNorth,masks,3\nNorth,gowns,50\nEast,masks,1") == [
        3,
        0,
        0,
    ]
    products = "region,sku,value\nNorth,M1,3\nNorth,G1,50\nSouth,M1,4"
    assert "The choices are: M1, G1" in refusal(on_hand, products)
    assert on_hand(products, where={"sku": "M1"}) == [3, 4, 0]
    assert on_hand(products, {"resources.masks.items": "M1"}) == [3, 4, 0]
    assert "no row is for" in refusal(on_hand, "region,resource,value\nNorth,gowns,50")
    assert on_hand("region,date,value\nNorth,2027-06-01,9\nNorth,2027-06-20,4") == [4, 0, 0]
    for header, old, new in (("seen", "2027-06-01", "2027-06-20"), ("bis", "May-27", "Jun-27")):
        table = f"region,{header},value\nNorth,{old},9\nNorth,{new},4"
        assert "not added over dates" in refusal(on_hand, table)
    assert on_hand("region,uom,value\nNorth,Each,9\nNorth,Box of 20,4") == [89, 0, 0]
    assert on_hand("region,unit,value\nNorth,ICU,9\nNorth,Ward,4") == [13, 0, 0]
    assert on_hand("region,use by,value\nNorth,2026-01-31,9\nNorth,2030-01-31,4") == [4, 0, 0]
    assert "sum = true" in refusal(
        on_hand, "region,item,value\nNorth,masks,9\nNorth,masks,4", sum=False
    )
    assert on_hand("lot,value\na,9\nb,4", {"resources.masks.baseline": {"A": 1}}) == [13, 0]


def test_deliveries_and_loads_are_the_resources_own(keyed):
    def delivered(table):
        return np.sum(keyed("production", table).values["resources.masks.production"])

    assert delivered("date,resource,value\n2027-07-02,gowns,50\n2027-07-04,masks,7") == 7
    assert delivered("date,resource,value\n2027-07-02,gowns,50") == 0
    assert (
        delivered("date,item,unit,value\n2027-07-02,masks,Box of 20,2\n2027-07-04,masks,EA,7") == 47
    )

    def coming(rows):
        study = keyed("transport.in_transit", f"resource,destination,units,arrives\n{rows}")
        return study.roads["masks"].arrivals.sum(axis=0).tolist(), codes(study)

    assert coming("")[0] == coming("gowns,North,5,2027-07-02")[0] == [0, 0, 0]
    units, said = coming("masks,Gone,5,2027-06-30\nmasks,South,7,2027-07-01\nx,South,1,2027-07-01")
    assert units == [0, 7, 0] and "arrived-before-horizon" in said


def test_routes_as_a_matrix(keyed, refusal):
    study = keyed("transport.routes", ",North,South,centre\nNorth,0,2,\nSouth,3,0,\ncentre,1,4,0")
    routes = study.roads["masks"].routes
    found = zip(routes.source, routes.destination, routes.lead, strict=True)
    assert sorted(found) == [(0, 1, 2), (1, 0, 3), (2, 0, 1), (2, 1, 4)]
    assert "among from, to, days" in refusal(
        keyed, "transport.routes", "from,to,days\nNorth,South,2"
    )


def test_a_weekly_baseline_holds_or_is_spread(keyed):
    table = "date,value\n2027-07-07,70\n2027-07-14,70"
    for keys, daily in (({}, 70), ({"spread": False}, 70), ({"spread": True}, 10)):
        study = keyed("baseline", table, {"regions": {"A": 9}}, cadence="weekly", **keys)
        assert set(study.values["resources.masks.baseline"].ravel()) == {daily}
        assert ("weekly-baseline-held" in codes(study)) == (not keys)


CATALOGUE = """Product,Kind,SKU,baseline.North,baseline.South,Service level,Unit price,\
reorder.lead_days,transport.days,Supplier
masks v1.5,Consumable,M1; M2,10,5,95%,$0.25,14,"Mon, Thu",Acme
beds,durable,,3,1,1,"1,200.50",,,
"""


def test_a_catalogue_is_its_resources_written_out(write, refusal):
    def load(table=CATALOGUE, more=None, **document):
        return load_study({"horizon": BASE["horizon"], "catalogue": write(table)} | document, more)

    masks = MASKS | {"items": ["M1", "M2"], "service_level": 0.95, "purchase_cost": 0.25}
    masks |= {"reorder": {"lead_days": 14}, "transport": {"days": ["Mon", "Thu"]}}
    beds = {"kind": "durable", "baseline": {"North": 3, "South": 1}, "service_level": 1}
    resources = {"masks v1.5": masks, "beds": beds | {"purchase_cost": 1200.5}}
    study = load()
    assert study.spec.resources == load_study(BASE | {"resources": resources}).spec.resources
    assert any("Supplier" in notice for notice in study.notices)
    tables = {"masks v1.5": {"reorder": {"every_days": 3}}, "Beds": {"purchase": 2}}
    merged = load(resources=tables).spec.resources
    assert (merged["masks v1.5"].reorder.lead_days, merged["masks v1.5"].reorder.every_days) == (
        14,
        3,
    )
    assert (merged["Beds"].purchase, merged["Beds"].service_level) == (2, None)
    changed = study.replace({"resources.masks v1.5.baseline.South": 6, "resources.beds": None})
    assert changed.values["resources.masks v1.5.baseline"].tolist() == [10, 6]
    assert list(changed.spec.resources) == ["masks v1.5"]
    assert list(study.replace({"catalogue.where": {"name": "beds"}}).spec.resources) == ["beds"]
    assert "Did you mean service_level?" in refusal(load, CATALOGUE.replace("Service", "Servise"))
    assert "line 2" in refusal(load, CATALOGUE.replace("95%", "95"))
    assert load(CATALOGUE + "Total,,,13,6,,,,,").spec.resources == study.spec.resources
    assert "two rows" in refusal(load, CATALOGUE + "Beds,durable,,3,1,1,2,,,")


def test_a_horizon_of_so_many_days(write, refusal):
    data = write("date,icu\n2027-03-01,4\n2027-03-02,5\n2027-03-03,\n")
    document = {"regions": {"A": 999}, "data": data, "horizon": {"days": 7}}
    study = load_study(document | {"resources": {"beds": MASKS | {"baseline": 1, "on_hand": 1}}})
    assert list(study.dates[[0, -1]].strftime("%m-%d")) == ["03-03", "03-09"]
    assert len(study.replace({"horizon.end": "2027-03-04"}).dates) == 2
    assert study.replace({"horizon.start": "2027-04-01"}).dates[-1].day == 7
    assert "Remove this key or end" in refusal(load_study, {"horizon": {"days": 7, "end": START}})
    assert "horizon.start" in refusal(study.replace, {"data": None})


def test_words_for_a_total_may_name_goods(inventory):
    table = "item,size,place,qty\nmasks,S,North,5\nmasks,All,North,7\nOverall,L,North,7\n"
    study = inventory(table + "masks,All,South,0\nTotal masks,,,1", {"resources.overall": MASKS})
    assert (held(study), held(study, "overall")) == ([12, 0, 0], [7, 0, 0])


def test_a_count_in_another_unit_replaces_the_one_before(inventory):
    table = "sku,item,date,uom,qty\n,masks,2027-06-20,Box of 50,2\n,masks,2027-06-27,Each,60\n"
    assert held(inventory(table + ",gowns,2027-06-28,Each,9", place="North")) == [60, 0, 0]
