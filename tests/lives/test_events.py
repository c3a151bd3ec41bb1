"""A maintenance log as people keep one, read against the data's machines."""

from datetime import UTC, datetime
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

from edge_agent.errors import UserError
from edge_agent.lives.events import events_for
from edge_agent.lives.machines import match_names
from edge_agent.lives.options import EventOptions
from edge_agent.options import from_keywords
from edge_agent.tables.histories import read_histories
from edge_agent.tables.options import ReadOptions


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def at(text):
    return datetime.fromisoformat(f"2025-{text}").replace(tzinfo=UTC).timestamp()


def export(machines=("P01", "P02")):
    """Daily rows through 2025. The meter gains 10 hours a day."""
    days = pd.date_range("2025-01-01", "2025-12-31", tz="UTC")
    rows = [(m, day, 5000 + 10 * n, 1.0) for m in machines for n, day in enumerate(days)]
    return pd.DataFrame(rows, columns=["pump", "Timestamp", "RunHours", "dp"])


def read(log, data=None, unit="pump", time="Timestamp", **keywords):
    """`log` is a file's text, or a mapping from names of files to theirs."""
    files = {"log.csv": log} if isinstance(log, str) else log
    for name, text in files.items():
        Path(name).write_text(text)
    options, reading = from_keywords({"events": [*files]} | keywords, EventOptions, ReadOptions)
    data = export() if data is None else data
    histories = read_histories(data, unit=unit, time=time, columns=["dp"], read_options=reading)
    events, notes = events_for(histories, data, options, reading)
    return events, "\n".join(notes)


def kinds(events):
    return {name: [event.kind for event in own] for name, own in events.items()}


CMMS = """Order;Priority;Functional location;Completed;Part;Action
4001;1;p-1 ;03.03.2025;Filter;Replaced
4002;2;P02;10.03.2025;Seal;Replaced
4003;2;P02;30.03.2025;Filter;Cleaned
4004;1;P77;02.05.2025;Filter;Replaced
4005;1;P 002;01.08.2025;filter;Burst, replaced
4006;1;P01;01.02.2026;Filter;Replaced
"""
PATTERNS = {
    "failure": "action=burst*",
    "replacement": "part=filter&action=*replaced",
    "repair": "Action=cleaned",
}


def test_work_orders_are_matched_and_the_rest_is_named():
    events, notes = read(CMMS, **PATTERNS)
    assert kinds(events) == {"P01": ["replacement"] * 2, "P02": ["repair", "failure"]}
    assert "No pattern matches 1 row: Replaced / Seal (1)" in notes
    assert "machines that the data lack: P77 (1)" in notes
    assert "1 after" in notes


def test_day_without_a_time_is_that_whole_day_in_the_plants_zone():
    events, _ = read(CMMS, **PATTERNS, time_zone="Europe/Berlin")
    cleaned = events["P02"][0]  # on the day that daylight saving begins
    assert (cleaned.earliest, cleaned.latest) == (at("03-29T23:00"), at("03-30T22:00"))
    assert cleaned.earliest < cleaned.time < cleaned.latest


def test_log_without_patterns_lists_its_kinds():
    with pytest.raises(UserError, match=r"Action: Replaced \(4\)") as error:
        read(CMMS)
    assert "--replacement Action=Replaced" in str(error.value)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"failure": "Action=broken"}, r"matches no row.*Replaced \(4\), Cleaned \(1\)"),
        ({"failure": "Action=burst"}, r"put \* around"),
        ({"failure": "Acton=x"}, 'Did you mean "Action"'),
        ({"failure": "burst"}, "not COL=PATTERN"),
        ({"failure": "Action=*", "event_unit": "Part"}, "None of the log's machines"),
        ({"failure": "Action=*", "event_time": "Priority"}, "holds numbers"),
        ({"failure": "Action=*", "events": []}, "Name the log with --events"),
    ],
)
def test_mistakes_are_explained(keywords, message):
    with pytest.raises(UserError, match=message):
        read(CMMS, **keywords)


def test_files_with_different_columns_merge_and_failure_holds():
    files = {
        "failures.csv": "when,machine,failure\n2025-03-01 06:00,P01,filter\n",
        "work.csv": "day,asset,part\n2025-03-01,P01,filter\n2025-06-01,P02,filter\n",
    }
    events, _ = read(files, failure="failure=filter", replacement="part=filter")
    assert kinds(events) == {"P01": ["failure"], "P02": ["replacement"]}
    assert events["P01"][0].time == at("03-01T06:00")


def test_orders_within_hours_are_one_job_and_a_short_life_is_named():
    times = ["03-01 08:00", "03-01 15:00", "03-02 07:00", "08-01 08:00", "08-03 08:00"]
    log = "date,pump,work\n" + "".join(f"2025-{time},P01,new filter\n" for time in times)
    events, notes = read(log, replacement="work=new*")
    assert [e.time for e in events["P01"]] == [at(times[0]), at(times[3]), at(times[4])]
    assert "as one job: P01 on 2025-03-01, P01 on 2025-03-02" in notes
    assert "before: P01 on 2025-08-03" in notes


def test_parts_that_last_hours_keep_their_lives():
    times = pd.date_range("2025-01-01", "2025-12-31", freq="13h")
    log = pd.DataFrame({"date": times, "pump": "P01", "work": "pad"})
    events, _ = read({}, export(["P01"]), events=log, replacement="work=pad")
    assert len(events["P01"]) == len(times)


@pytest.mark.parametrize("header", ["", "start,end\n"])
@pytest.mark.parametrize("rows", [1, 2])
def test_ranges_alone_are_failures(header, rows):
    line = "2025-0{0}-01T00:00:00.000000,2025-0{0}-03T04:00:00.000000\n"
    events, _ = read(header + "".join(map(line.format, (3, 7)[:rows])), export(["P01"]))
    assert len(events["P01"]) == rows
    assert events["P01"][0] == (at("03-03T04:00"), "failure", at("03-01"), at("03-03T04:00"))


def test_range_in_a_cmms_export_may_still_be_open():
    log = "Reported,Completed,pump,work\n2025-03-01,2025-03-04,P01,x\n2025-09-01,,P01,x\n"
    events, _ = read(log, failure="work=x")
    spans = [(event.earliest, event.latest) for event in events["P01"]]
    assert spans == [(at("03-01"), at("03-05")), (at("09-01"), at("09-02"))]


def test_order_that_stayed_open_for_months_absorbs_no_other_job():
    log = "Opened,Closed,pump,work\n2025-01-05,2025-06-01,P01,x\n2025-03-01,2025-03-01,P01,y\n"
    assert kinds(read(log, failure="work=x", repair="work=y")[0])["P01"] == ["repair", "failure"]


def test_unclear_columns_are_refused_with_the_flag_that_settles_them():
    log = "Date,Next due,Source,Target,work\n2025-03-01,2025-09-01,P01,P02,x\n"
    with pytest.raises(UserError, match="--event-time"):
        read(log, failure="work=x")
    with pytest.raises(UserError, match="--event-unit"):
        read(log, failure="work=x", event_time="Date")
    events, _ = read(log, failure="work=x", event_time="Date", event_unit="target")
    assert kinds(events) == {"P01": [], "P02": ["failure"]}


def test_date_and_time_in_two_columns_are_one_moment():
    log = "Date,Time,pump,work\n2025-03-01,14:30,P01,x\n2025-05-01,09:00,P01,x\n"
    events, _ = read(log, failure="work=x")
    assert events["P01"][0] == (at("03-01T14:30"), "failure", *[at("03-01T14:30")] * 2)


def test_numbered_machines_are_told_from_row_numbers_and_priorities():
    machines = [3, 6, 3, 5, 1, 4, 6, 5, 4, 2, 1, 3, 9, 2]
    log = "row,prio,where,date,work\n" + "".join(
        f"{n},{n % 2 + 1},{machine}.0,2025-{n % 12 + 1:02}-{n + 1:02},x\n"
        for n, machine in enumerate(machines)
    )
    events, _ = read(log, export("123456"), failure="work=x")
    assert [len(own) for own in events.values()] == [2, 2, 3, 2, 2, 2]


@pytest.mark.parametrize(
    ("labels", "machines", "expected"),
    [
        (["p7", "P-08", "P9"], ["P07", "P08"], {"p7": "P07", "P-08": "P08"}),
        (["1-12"], ["11-2"], {}),
        (["07", "007"], ["7", "07"], {"07": "07"}),
        (["P1", "P2A"], ["P1", "P2"], {"P1": "P1"}),
        (["7"], ["vehicle_7", "vehicle_17"], {"7": "vehicle_7"}),
        (["Pump 7", "Fan 7"], ["7"], {}),
    ],
)
def test_names_match_only_where_one_machine_fits(labels, machines, expected):
    assert match_names(labels, machines) == expected


def test_one_machine_needs_no_column_but_takes_no_other_machines_work():
    export(["P01"]).to_csv("export.csv")
    one = {"data": "export.csv", "unit": None, "failure": "work=x"}
    assert kinds(read("date,work\n2025-03-01,x\n", **one)[0]) == {"export": ["failure"]}
    assert read("date,pump,work\n2025-03-01,P01,x\n", **one)[0]["export"]
    with pytest.raises(UserError, match="no column names the data's machines"):
        read("date,pump,work\n2025-03-01,P01,x\n2025-04-01,P02,x\n", **one)
    with pytest.raises(UserError, match="no column names the data's machines"):
        read("date,pump,work\n2025-03-01,P02,x\n", export(["P01"]), failure="work=x")


def test_each_machine_may_have_a_log_of_its_own():
    files = {"p01.csv": "date,work\n2025-03-01,x\n", "p02.csv": "date,work\n2025-04-01,y\n"}
    events, _ = read(files, failure="work=x", repair="work=y")
    assert kinds(events) == {"P01": ["failure"], "P02": ["repair"]}


def test_layout_options_of_the_data_leave_the_log_alone():
    Path("export.txt").write_text("Plant A\n" + export().to_csv(sep="|", index=False))
    book = openpyxl.Workbook()
    book.active.append(["pump", "site"])
    book.active.append(["P01", "north"])
    work = book.create_sheet("Work")
    for row in ["day", "pump", "work"], ["04/03/2025", "P01", "x"], ["05/06/2025", "P01", "x"]:
        work.append(row)
    book.save("log.xlsx")
    layout = {"separator": "|", "header_row": 2, "date_order": "dmy"}
    events, _ = read({}, "export.txt", events="log.xlsx", failure="work=x", **layout)
    assert [event.earliest for event in events["P01"]] == [at("03-04"), at("06-05")]


def test_dates_become_readings_of_the_hour_meter():
    log = "date,pump,work\n2024-12-22,P01,x\n2025-04-11,P01,x\n"
    events, _ = read(log, time="RunHours", failure="work=x")
    assert [(e.earliest, e.latest) for e in events["P01"]] == [(4900, 4910), (6000, 6010)]
    with pytest.raises(UserError, match="Export the dates too"):
        read(log, export().drop(columns="Timestamp"), time="RunHours", failure="work=x")


def test_log_may_give_the_hour_meter_itself():
    events, _ = read("pump,runhours,work\nP02,6500,x\n", time="RunHours", failure="work=x")
    assert events["P02"] == [(6500, "failure", 6500, 6500)]
