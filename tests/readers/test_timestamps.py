from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from data_files import assert_refused, read_csv

from gridlang.diagnostics import GridError

BERLIN = ZoneInfo("Europe/Berlin")
DAY = "24 periods of 1 h"


def table(start="2016-06-12", count=72, minutes=60, form="%Y-%m-%d %H:%M", zone=UTC, header="time,load"):
    """Row `n` holds the number `n`."""
    first = datetime.fromisoformat(start).replace(tzinfo=zone).astimezone(UTC)
    times = [(first + timedelta(minutes=minutes * n)).astimezone(zone) for n in range(count)]
    return "".join([header + "\n", *(f"{time:{form}},{n}\n" for n, time in enumerate(times))])


def numbers(folder, content, arguments="", time=DAY):
    return read_csv(folder, content, f'"load", {arguments}' if arguments else '"load"', time).numbers.tolist()


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d %H:%M",
        "%Y-%m-%dT%H:%M:%S.000Z",
        "%Y-%m-%dT%H:%M:%S+08:00",
        "%Y-%m-%d %H:%M:%S -0500",
        "%Y/%m/%d %H:%M",
        "%Y%m%d %H:%M",
        "%Y年%m月%d日 %H:%M",
        "%d.%m.%Y %H:%M",
        "%d.%m.%y %H:%M",
        "%d/%m/%Y %H:%M",
        "%m/%d/%Y %I:%M:%S %p",
        "%d-%b-%y %H:%M",
        '"%b %d, %Y %H:%M"',
        "%d.%m.%Y %H:%M - %d.%m.%Y %H:59",
    ],
)
def test_a_day_is_found_in_every_form(tmp_path, form):
    assert numbers(tmp_path, table(form=form), 'from = "2016-06-13"') == [*range(24, 48)]


@pytest.mark.parametrize(
    ("header", "form"), [("date,time,load", "%d.%m.%Y,%H:%M"), ("day,hour,load", "%Y-%m-%d,%H")]
)
def test_dates_and_times_in_two_columns(tmp_path, header, form):
    assert numbers(tmp_path, table(form=form, header=header), 'from = "2016-06-13"') == [*range(24, 48)]


def test_unix_times(tmp_path):
    content = "timestamp,load\n" + "".join(f"{1465689600 + 3600 * n},{n}\n" for n in range(72))
    assert numbers(tmp_path, content, 'from = "2016-06-13", zone = "Europe/Berlin"') == [*range(22, 46)]


@pytest.mark.parametrize(
    ("arguments", "time", "expected"),
    [
        ("", DAY, range(72)),
        ("", "", range(72)),
        ('from = "2016-06-13"', "", range(24, 72)),
        ('to = "2016-06-12"', DAY, range(24)),
        ('from = "2016-06-13", to = "2016-06-14"', DAY, range(24, 72)),
        ('from = "2016-06-13 06:00", to = "2016-06-13 09:00"', DAY, [30, 31, 32]),
        ('from = "2016-06-13"', "2 periods of 3 h", [25, 28]),
        ('from = "2016-06-13", resample = "sum"', "2 periods of 3 h", [75, 84]),
        ('from = "2016-06-13"', "4 periods of 30 min", [24, 24, 25, 25]),
        ('from = "2016-06-13", resample = "sum"', "4 periods of 30 min", [12, 12, 12.5, 12.5]),
        ('from = "2016-06-13"', "3 periods of 40 min", [24, 24.5, 25]),
        ('from = "2016-06-13 00:30"', "2 periods of 1 h", [24.5, 25.5]),
        ('from = "2016-06-13T00:00+02:00", zone = "UTC"', "2 periods of 1 h", [22, 23]),
        ('from = "2016-06-13T00:00Z", zone = "+01:00"', "2 periods of 1 h", [25, 26]),
    ],
)
def test_ranges_and_resampling(tmp_path, arguments, time, expected):
    assert numbers(tmp_path, table(), arguments, time) == pytest.approx(list(expected), rel=1e-14)


def test_times_of_day_alone_are_resampled(tmp_path):
    assert numbers(tmp_path, table("2016-06-12 23:00", 8, 15, "%H:%M")) == [1.5, 5.5]


def test_rows_may_run_backwards(tmp_path):
    header, *rows = table("2016-10-30", 25, zone=BERLIN).splitlines()
    assert numbers(tmp_path, "\n".join([header, *rows[::-1]]), 'zone = "Europe/Berlin"') == [*range(25)]


@pytest.mark.parametrize(
    ("start", "day", "hours"), [("2016-03-26", "2016-03-27", 23), ("2016-10-29", "2016-10-30", 25)]
)
@pytest.mark.parametrize(("offset", "zone"), [("", ', zone = "Europe/Berlin"'), ("%z", "")])
def test_days_on_which_the_clocks_change(tmp_path, start, day, hours, offset, zone):
    content = table(start, form="%Y-%m-%d %H:%M" + offset, zone=BERLIN)
    whole_day = f'from = "{day}", to = "{day}"{zone}'
    assert numbers(tmp_path, content, whole_day) == [*range(24, 24 + hours)]
    assert numbers(tmp_path, content, f'from = "{day}"{zone}') == [*range(24, 48)]
    with pytest.raises(GridError, match=rf"\({hours} h, as the clocks change\) has {hours} values"):
        read_csv(tmp_path, content, f'"load", {whole_day}', DAY, "series")


def test_faults_outside_the_range_do_no_harm(tmp_path):
    content = table().replace("2016-06-12 23:00,23\n", "").replace(",48\n", ",\n")
    assert numbers(tmp_path, content, 'from = "2016-06-13"') == [*range(24, 48)]


def without(hour):
    return "".join(line for line in table().splitlines(True) if not line.endswith(f",{hour}\n"))


FROM = 'from = "2016-06-13"'
SLASHED = table("2016-06-10", form="%d/%m/%Y %H:%M")
ENDED = table("2016-06-12 01:00")
ENERGY = table(count=4, minutes=15, header="time,load [MWh]")


@pytest.mark.parametrize(
    ("content", "arguments", "line", "cause", "mend"),
    [
        (without(30), "", 32, "no row for 2016-06-13 06:00", ""),
        (without(24), FROM, 26, "no row for 2016-06-13 00:00", ""),
        (without(47), FROM, 49, "no row for 2016-06-13 23:00", ""),
        (table() + "2016-06-13 23:00,9\n", FROM, 74, "two rows for 2016-06-13 23:00", ""),
        (table() + "2016-06-13 00:00,9\n", FROM, 74, "two rows for 2016-06-13 00:00", ""),
        (table() + "2016-06-13 23:30,9\n", FROM, 74, "30 min after another", ""),
        (table().replace(",30\n", ",\n"), FROM, 32, "is empty", ""),
        (table().replace("2016-06-13 06:00", ""), "", 32, "no time", ""),
        (table().replace("2016-06-13 06:00", "noon"), "", 32, "not a date", ""),
        (table().replace("2016-06-13 06:00", "2016-06-31 06:00"), "", 32, "no date '2016-06-31'", ""),
        (table().replace("13 06:00", "13 06:00Z"), "", 32, "offset", ""),
        (table("2016-03-27", zone=BERLIN), "", 4, "gap", "zone ="),
        (table("2016-10-30", zone=BERLIN), "", 5, "two rows", "zone ="),
        (table("2016-03-27"), 'zone = "Europe/Berlin"', 4, "does not exist", '"+01:00"'),
        (table(form="%A the %dth %H:%M"), "", 2, "not a date", 'time = ""'),
        (SLASHED, "", 2, "cannot tell the day from the month", 'dates = "dmy" or dates = "mdy"'),
        (ENDED, FROM, 2, "end of its interval", 'stamps = "end"'),
        (table(count=5, minutes=15), "", None, "not whole periods", ""),
        (table(), 'from = "2016-06-14 06:00"', None, "does not cover", ""),
        (table(), 'from = "2016-06-11"', None, "does not cover", ""),
        (table(), 'from = "2016-06-14", to = "2016-06-12"', None, "not after", ""),
        (table(), 'from = "13/06/2016"', None, "not a date", "2016-06-10"),
        (table(), 'from = "2016-06-13 00:00Z"', None, "offset", "zone"),
        (table(), 'zone = "Europe/Berlim"', None, "unknown time zone", "Europe/Berlin"),
        (table(count=4, form="%H:%M"), FROM, None, "no dates", ""),
    ],
    ids=lambda value: "table" if "\n" in str(value) else None,
)
def test_refusals(tmp_path, content, arguments, line, cause, mend):
    with pytest.raises(GridError) as fault:
        numbers(tmp_path, content, arguments)
    assert_refused(fault, line, cause, mend)


def test_the_arguments_that_refusals_name_settle_them(tmp_path):
    assert numbers(tmp_path, SLASHED, 'dates = "dmy", from = "2016-06-11"') == [*range(24, 48)]
    assert numbers(tmp_path, ENDED, f'{FROM}, stamps = "end"') == [*range(24, 48)]
    assert numbers(tmp_path, ENDED, f'{FROM}, stamps = "start"') == [*range(23, 47)]
    assert numbers(tmp_path, ENERGY, 'resample = "sum"') == [6]
    assert len(numbers(tmp_path, without(30), 'time = ""')) == 71
