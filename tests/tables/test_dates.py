from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge_agent.errors import UserError
from tests.tables.samples import MOMENTS, read, read_one, save, text

BERLIN = ZoneInfo("Europe/Berlin")
EXPECTED = [moment.replace(tzinfo=UTC).timestamp() for moment in MOMENTS]


def log(cells, separator=","):
    return text([["time", "x"], *((cell, i + 0.5) for i, cell in enumerate(cells))], separator)


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%d %H:%M:%S",
        "%Y-%m-%dT%H:%M:%SZ",
        "%Y-%m-%dT%H:%M:%S.%f+0000",
        "%Y-%m-%d %H:%M:%S,000",
        "%Y-%m-%d %H:%M:%S UTC",
        "%Y/%m/%d %H:%M:%S",
        "%Y.%m.%d.%H.%M.%S",
        "%Y-%m-%d_%H-%M-%S",
        "%Y%m%dT%H%M%S",
        "%Y%m%d %H:%M:%S",
        "DT#%Y-%m-%d-%H:%M:%S",
        "%d/%m/%Y %H:%M:%S",
        "%d.%m.%Y %H:%M:%S",
        "%d.%m.%y, %H:%M:%S",
        "%d-%m-%Y %H.%M.%S",
        "%d %m %Y %H:%M:%S",
        "%m/%d/%Y %I:%M:%S %p",
        "%m/%d/%y %H:%M:%S",
        "%H:%M:%S %d/%m/%Y",
        "%d-%b-%y %H:%M:%S",
        "%d-%b-%y %I.%M.%S.000000 %p",
        "%d%b%Y:%H:%M:%S",
        "%d/%b/%Y:%H:%M:%S +0000",
        "%B %d, %Y at %I:%M:%S %p",
        "%d. März %Y %H:%M:%S",
        "%a, %d %b %Y %H:%M:%S GMT",
        "%a %b %d %H:%M:%S %Y",
        "%a %b %d %H:%M:%S UTC %Y",
        "%Y年%m月%d日 %H時%M分%S秒",
        "%Y. %m. %d. %H:%M:%S",
    ],
)
def test_format_gives_the_same_moments(tmp_path, spelling):
    history, _ = read_one(tmp_path, log(moment.strftime(spelling) for moment in MOMENTS))
    assert history.timestamps.tolist() == EXPECTED
    np.testing.assert_allclose(history.ages, np.arange(12) * (7 + 1 / 3600))


@pytest.mark.parametrize("spelling", ["%Y-%m-%d %H:%M:%S%z", "%Y-%m-%d %H:%M:%S %Z"])
def test_zone_in_the_cell_outranks_the_option(tmp_path, spelling):
    cells = [datetime.fromtimestamp(seconds, BERLIN).strftime(spelling) for seconds in EXPECTED]
    history, _ = read_one(tmp_path, log(cells), time_zone="Asia/Tokyo")
    assert history.timestamps.tolist() == EXPECTED


def test_abbreviation_of_several_zones_needs_the_option(tmp_path):
    content = log(["2024-01-15 06:00 CST", "2024-01-15 07:00 CST"])
    with pytest.raises(UserError, match=r"CST.*--time-zone"):
        read_one(tmp_path, content)
    history, _ = read_one(tmp_path, content, time_zone="America/Chicago")
    assert history.timestamps[0] == datetime(2024, 1, 15, 12, tzinfo=UTC).timestamp()


@pytest.mark.parametrize("name", ["Date", "time", "Date,Time", "Date Time"])
@pytest.mark.parametrize("separator", [";", " "])
def test_date_and_time_in_two_columns(tmp_path, name, separator):
    rows = [[f"{moment:%d.%m.%Y}", f"{moment:%H:%M:%S}", 1] for moment in MOMENTS]
    history, notes = read_one(tmp_path, text([["Date", "Time", "x"], *rows], separator), name)
    assert history.timestamps.tolist() == EXPECTED
    assert "together" in notes


def test_blank_inside_a_date_does_not_split_it(tmp_path):
    content = "time x\n" + "".join(f"{moment} 1.5\n" for moment in MOMENTS)
    assert read_one(tmp_path, content)[0].timestamps.tolist() == EXPECTED


@pytest.mark.parametrize(
    "spell",
    [
        lambda seconds: int(seconds),
        lambda seconds: int(seconds * 1000),
        lambda seconds: round(seconds / 86400 + 25569, 8),
        lambda seconds: datetime.fromtimestamp(seconds, UTC).strftime("%Y%m%d%H%M%S"),
    ],
    ids=["unix", "milliseconds", "serial", "digits"],
)
def test_numbers_under_a_dates_name_are_dates(tmp_path, spell):
    content = log(map(spell, EXPECTED)).replace("time", "timestamp")
    assert read_one(tmp_path, content, "timestamp")[0].timestamps.tolist() == EXPECTED
    assert read_one(tmp_path, content, "timestamp", time_as="age")[0].timestamps is None


def test_hour_meter_in_the_range_of_serials_is_an_age(tmp_path):
    content = log([45000, 45001])
    history, notes = read_one(tmp_path, content)
    assert history.ages.tolist() == [45000, 45001]
    assert "--time-as date" in notes
    assert read_one(tmp_path, content, time_as="date")[0].ages.tolist() == [0, 24]


def test_duration_is_an_age_in_hours(tmp_path):
    assert read_one(tmp_path, log(["0:30:00", "26:15:00"]))[0].ages.tolist() == [0.5, 26.25]


def test_time_of_day_past_midnight_without_a_date_is_refused(tmp_path):
    with pytest.raises(UserError, match=r"line 4.*date"):
        read_one(tmp_path, log(["23:40", "23:50", "00:00", "00:10"]))


def test_typed_dates(tmp_path):
    naive = pd.DataFrame({"time": MOMENTS, "x": 1.5})
    aware = naive.assign(time=naive.time.dt.tz_localize("UTC").dt.tz_convert(BERLIN))
    naive.to_excel(tmp_path / "a.xlsx", index=False)
    aware.to_parquet(tmp_path / "a.parquet")
    plain = {"time": MOMENTS, "x": [1] * 12}
    for data in naive, aware, naive.set_index("time"), plain, *tmp_path.iterdir():
        assert read(data, None, "time", ["x"]).units[0].timestamps.tolist() == EXPECTED


def test_day_and_month_that_could_be_either_need_the_option(tmp_path):
    content = log(["01/01/2024", "01/02/2024", "01/03/2024"])
    with pytest.raises(UserError, match=r'"01/02/2024" at line 3.*--date-order dmy or'):
        read_one(tmp_path, content)
    assert read_one(tmp_path, content, date_order="dmy")[0].ages.tolist() == [0, 744, 1440]
    assert read_one(tmp_path, content, date_order="mdy")[0].ages.tolist() == [0, 24, 48]


@pytest.mark.parametrize("spelling", ["%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M", "%y/%m/%d %H:%M"])
def test_log_that_runs_past_midnight_settles_the_order(tmp_path, spelling):
    moments = [datetime(2024, 2, 3) + timedelta(hours=hour) for hour in range(60)]
    history, notes = read_one(tmp_path, log(moment.strftime(spelling) for moment in moments))
    assert history.timestamps[0] == moments[0].replace(tzinfo=UTC).timestamp()
    assert history.ages.tolist() == list(range(60))
    assert "--date-order" in notes


def test_file_with_unclear_dates_follows_its_neighbours(tmp_path):
    save(tmp_path, log(["01/03/2024", "02/03/2024"]), "a.csv")
    save(tmp_path, log(["13/03/2024", "14/03/2024"]), "b.csv")
    assert read(tmp_path, None, "time", ["x"]).units[0].ages.tolist() == [0, 24]


def test_mixed_orders_are_refused(tmp_path):
    with pytest.raises(UserError, match=r"mixes.*line 2.*line 3"):
        read_one(tmp_path, log(["13/01/2024", "01/14/2024"]))
    with pytest.raises(UserError, match="not a date with the month first"):
        read_one(tmp_path, log(["13/01/2024"]), date_order="mdy")


def local_log(start, minutes, count=40):
    moments = [start + timedelta(minutes=minutes * step) for step in range(count)]
    rows = [[f"{moment.astimezone(BERLIN):%Y-%m-%d %H:%M}", i] for i, moment in enumerate(moments)]
    return rows, [moment.timestamp() for moment in moments]


@pytest.mark.parametrize("minutes", [10, 60])
@pytest.mark.parametrize("arrange", [list, reversed, sorted])
def test_hour_that_daylight_saving_repeats(tmp_path, minutes, arrange):
    rows, expected = local_log(datetime(2024, 10, 26, 22, tzinfo=UTC), minutes)
    content = text([["time", "x"], *arrange(rows)])
    with pytest.raises(UserError, match=r"daylight saving.*--time-zone"):
        read_one(tmp_path, content)
    history, _ = read_one(tmp_path, content, time_zone="Europe/Berlin")
    assert history.timestamps.tolist() == expected
    assert history.values[:, 0].tolist() == list(range(40))
    assert "mean" in read_one(tmp_path, content, time_zone="UTC")[1]


def test_repeated_hour_with_one_tag_a_row(tmp_path):
    rows, expected = local_log(datetime(2024, 10, 26, 22, tzinfo=UTC), 20)
    content = text([["time", "tag", "value"], *([t, tag, x] for tag in "xy" for t, x in rows)])
    history, _ = read_one(tmp_path, content, columns=["x", "y"], time_zone="Europe/Berlin")
    assert history.timestamps.tolist() == expected
    assert history.values.tolist() == [[i, i] for i in range(40)]


def test_hour_that_daylight_saving_skips(tmp_path):
    rows, expected = local_log(datetime(2024, 3, 30, 22, tzinfo=UTC), 10)
    content = text([["time", "x"], *rows])
    assert "--time-zone" in read_one(tmp_path, content)[1]
    assert read_one(tmp_path, content, time_zone="Europe/Berlin")[0].timestamps.tolist() == expected
    with pytest.raises(UserError, match=r"does not exist.*\+01:00"):
        read_one(tmp_path, log(["2024-03-31 02:30"]), time_zone="Europe/Berlin")


def test_rows_from_a_clock_that_was_not_set_are_left_out(tmp_path):
    history, notes = read_one(tmp_path, log(["1970-01-01 00:00:03", "n/a", *MOMENTS]))
    assert history.timestamps.tolist() == EXPECTED
    assert "not set" in notes
    assert "Skipped 2 rows without a time" in notes


@given(
    st.datetimes(datetime(1972, 1, 1), datetime(2200, 1, 1)),
    st.sampled_from([UTC, BERLIN, ZoneInfo("Asia/Kolkata"), ZoneInfo("America/St_Johns")]),
)
def test_iso_8601_is_read_as_the_gateway_reads_it(tmp_path, moment, zone):
    cell = moment.replace(tzinfo=zone).isoformat()
    history, _ = read_one(tmp_path, log([cell]))
    assert history.timestamps.tolist() == [datetime.fromisoformat(cell).timestamp()]


@pytest.mark.parametrize(
    "form",
    [
        *["{}d 03:30:0.00", "{} days 03:30:00", "{} day, 3:30:00", "{}.03:30:00", "{}-03:30:00"],
        *["{} 03:30:00", "P{}DT3H30M", "T#{}d3h30m", "{}d 3h 30m", "{} days 3.5 hours"],
    ],
)
def test_age_with_days(tmp_path, form):
    history, _ = read_one(tmp_path, log((form.format(days) for days in (0, 1, 12)), "\t"))
    assert history.ages.tolist() == [3.5, 27.5, 291.5]


@pytest.mark.parametrize(
    "cells",
    [
        ["05:00:00", "1.02:00:00", "2.00:00:00"],
        ["5 h", "1 d 2 h", "2 d"],
        ["0:05:00:00", "1:02:00:00", "2:00:00:00"],
    ],
)
def test_ages_that_gain_their_days_on_the_way(tmp_path, cells):
    assert read_one(tmp_path, log(cells))[0].ages.tolist() == [5, 26, 48]


@pytest.mark.parametrize(
    ("header", "hours"),
    [
        *[("Date Time, GMT-07:00", -7), ("Time (UTC+1)", 1), ("Time [CET]", 1), ("time_utc", 0)],
        *[("Date-Time (EDT)", -4), ("Time (Asia/Kolkata)", 5.5), ("Time +09:00", 9), ("TEST", 0)],
    ],
)
def test_zone_in_the_header(tmp_path, header, hours):
    content = text([[header, "x"], *([moment, 1] for moment in MOMENTS)])
    history, _ = read_one(tmp_path, content, header)
    assert history.timestamps.tolist() == [seconds - 3600 * hours for seconds in EXPECTED]
    assert read_one(tmp_path, content, header, time_zone="UTC")[0].timestamps.tolist() == EXPECTED


def test_zone_in_the_units_row_of_the_time_of_day(tmp_path):
    rows = [[f"{moment:%Y-%m-%d}", f"{moment:%H:%M:%S}", 1] for moment in MOMENTS]
    history, _ = read_one(tmp_path, text([["date", "time", "x"], ["", "UTC+2", "mm"], *rows]))
    assert history.timestamps[0] == EXPECTED[0] - 7200


def test_header_with_an_abbreviation_of_several_zones_gets_a_note(tmp_path):
    assert "says CST" in read_one(tmp_path, log(MOMENTS).replace("time", "time (CST)"))[1]


@pytest.mark.parametrize(
    ("fraction", "seconds"), [("88", 0.88), ("088", 0.088), ("25 +00:00", 0.25)]
)
def test_fraction_of_a_second_after_a_blank(tmp_path, fraction, seconds):
    history, _ = read_one(tmp_path, log(f"{moment} {fraction}" for moment in MOMENTS))
    np.testing.assert_allclose(history.timestamps - EXPECTED, seconds, atol=1e-6)


def test_date_order_applies_to_month_names(tmp_path):
    content = log(["25-Mar-14", "25-Mar-15", "25-Mar-16"])
    with pytest.raises(UserError, match="--date-order dmy or --date-order ymd"):
        read_one(tmp_path, content)
    first = datetime(2025, 3, 14, tzinfo=UTC).timestamp()
    history, _ = read_one(tmp_path, content, date_order="ymd")
    assert (history.timestamps[0], history.ages.tolist()) == (first, [0, 24, 48])
    assert read_one(tmp_path, content, date_order="dmy")[0].ages[1] == 365 * 24
    assert read_one(tmp_path, log(["14-Mar-25", "15-Mar-25"]))[0].timestamps[0] == first
