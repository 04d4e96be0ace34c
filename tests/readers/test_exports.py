"""Synthetic series in the shapes that markets, meters and PV tools export. Row `n` holds the number `n`."""

import itertools
import random
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from data_files import assert_refused, read_series, value_and_warnings

from gridlang.diagnostics import GridError

CHANGES = {
    "Europe/Berlin": ("2024-03-31", "2024-10-27"),
    "Europe/London": ("2024-03-31", "2024-10-27"),
    "America/Chicago": ("2024-03-10", "2024-11-03"),
    "America/New_York": ("2024-03-10", "2024-11-03"),
    "America/Los_Angeles": ("2024-03-10", "2024-11-03"),
    "Australia/Sydney": ("2024-10-06", "2024-04-07"),
}
BERLIN, LONDON, CHICAGO, NEW_YORK, LOS_ANGELES, SYDNEY = CHANGES
ISO, GERMAN, US = "%Y-%m-%d %H:%M", "%d.%m.%Y %H:%M", "%m/%d/%Y"


def export(header, row, zone, day, minutes):
    """Three days around `day`, and the rows of that day."""
    zone, step = ZoneInfo(zone), timedelta(minutes=minutes)
    noon = datetime.fromisoformat(day)
    first, low, high, last = (
        (noon + timedelta(n)).replace(tzinfo=zone).astimezone(UTC) for n in range(-1, 3)
    )
    lines = [header]
    for n in range((last - first) // step):
        start = (first + n * step).astimezone(zone)
        midnight = start.replace(hour=0, minute=0, fold=0).astimezone(UTC)
        fields = {
            "start": start,
            "end": (first + (n + 1) * step).astimezone(zone),
            "plus": start.replace(tzinfo=None) + step,
            "last": start.replace(tzinfo=None) + step - timedelta(minutes=1),
            "utc": first + n * step,
            "he": start.hour + 1,
            "he25": 25 if start.fold else start.hour + 1,
            "quarter": start.minute // 15 + 1,
            "count": (first + n * step - midnight) // step + 1,
            "flag": "NY"[start.fold],
            "dst": " DST" * start.fold,
        }
        lines.append(row.format(n=n, **fields))
    return "\n".join(lines) + "\n", range((low - first) // step, (high - first) // step)


def shape(header, row, zone=BERLIN, minutes=60, *, needs_zone=True, more=""):
    return header, row, zone, minutes, f', zone = "{zone}"' * needs_zone + more


MDY = ', dates = "mdy"'
SHAPES = {
    "ENTSO-E": shape(
        '"MTU (CET/CEST)","x [EUR/MWh]"',
        f'"{{start:{GERMAN}}} - {{plus:{GERMAN}}}","{{n}}"',
        needs_zone=False,
    ),
    "ENTSO-E, with zones in the cells": shape(
        "Area,MTU (CET/CEST),x (MW)",
        "BZN|DE-LU,{start:%d/%m/%Y %H:%M:%S (%Z)} - {end:%d/%m/%Y %H:%M:%S (%Z)},{n}",
        minutes=15,
    ),
    "ENTSO-E in UTC": shape("MTU (UTC),x", f"{{utc:{GERMAN}}} - {{utc:{GERMAN}}},{{n}}"),
    "SMARD": shape(
        "Datum von;Datum bis;x [MWh] Originalauflösungen", f"{{start:{GERMAN}}};{{end:{GERMAN}}};{{n}},00"
    ),
    "SMARD in three columns": shape(
        "Datum;Anfang;Ende;x", "{start:%d.%m.%Y};{start:%H:%M};{plus:%H:%M};{n}", minutes=15
    ),
    "Nord Pool": shape(
        "Delivery Start (CET);Delivery End (CET);x",
        f"{{start:{GERMAN}}};{{end:{GERMAN}}};{{n}}",
        needs_zone=False,
    ),
    "Nord Pool's hours": shape("Date;Hours;x", "{start:%d-%m-%Y};{start:%H}\u00a0-\u00a0{plus:%H};{n}"),
    "ERCOT": shape(
        "DeliveryDate,HourEnding,x,DSTFlag", f"{{start:{US}}},{{he:02}}:00,{{n}},{{flag}}", CHICAGO, more=MDY
    ),
    "ERCOT's load": shape("Hour Ending,x", f"{{start:{US}}} {{he:02}}:00{{dst}},{{n}}", CHICAGO, more=MDY),
    "ERCOT's quarters": shape(
        "Delivery Date,Delivery Hour,Delivery Interval,Repeated Hour Flag,x",
        f"{{start:{US}}},{{he}},{{quarter}},{{flag}},{{n}}",
        CHICAGO,
        15,
        more=MDY,
    ),
    "PJM": shape(
        "datetime_beginning_utc,datetime_beginning_ept,x",
        f"{{utc:{US} %I:%M:%S %p}},{{start:{US} %I:%M:%S %p}},{{n}}",
        NEW_YORK,
        more=MDY,
    ),
    "PJM's local time": shape("datetime_ending_ept,x", f"{{end:{ISO}}},{{n}}", NEW_YORK, needs_zone=False),
    "CAISO": shape(
        "INTERVALSTARTTIME_GMT,OPR_DT,OPR_HR,x",
        "{utc:%Y-%m-%dT%H:%M:%S}-00:00,{start:%F},{he25},{n}",
        LOS_ANGELES,
    ),
    "CAISO's hours": shape("OPR_DT,OPR_HR,x", "{start:%F},{he25},{n}", LOS_ANGELES),
    "NYISO": shape(
        "Time Stamp,Time Zone,x",
        f"{{start:{US} %H:%M:%S}},{{start:%Z}},{{n}}",
        NEW_YORK,
        needs_zone=False,
        more=MDY,
    ),
    "Elexon": shape(
        "SettlementDate,SettlementPeriod,x", "{start:%F},{count},{n}", LONDON, 30, needs_zone=False
    ),
    "Elexon, with the time of publishing": shape(
        "PublishTime,StartTime,x", "2025-01-01T00:00:00Z,{utc:%FT%T}Z,{n}", LONDON, 30
    ),
    "OMIE": shape("MARGINALPDBC;", "{start:%Y;%m;%d};{count};0;{n};", needs_zone=False),
    "OMIE's quarters": shape("MARGINALPDBC;", "{start:%Y;%m;%d};{count};0;{n};", minutes=15),
    "GME": shape("Data;Ora;x", "{start:%Y%m%d};{count};{n}"),
    "Green Button": shape(
        'Name,A. Customer\nAddress,"1 Main St, Town"\n\nTYPE,DATE,START TIME,END TIME,x,UNITS,NOTES',
        "Electric usage,{start:%F},{start:%H:%M},{last:%H:%M},{n},kWh",
        LOS_ANGELES,
        15,
    ),
    "a meter's last minutes": shape("Date,End Time,x", "{start:%F},{last:%H:%M},{n}", minutes=15),
    "a meter that closes the day at 00:00": shape(
        "Datum;bis;x", "{start:%d.%m.%Y};{plus:%H:%M};{n}", minutes=15
    ),
    "renewables.ninja": shape(
        '# Units: time in UTC, local_time in Europe/Berlin\n# {"units": {"time": "UTC", "x": "kW"}}\ntime,local_time,x',
        f"{{utc:{ISO}}},{{start:{ISO}}},{{n}}",
    ),
    "PVGIS": shape("Latitude:\t50\nLongitude:\t9\n\ntime,x", "{utc:%Y%m%d:%H}10,{n}"),
    "NSRDB": shape(
        "Source,City,Latitude,Longitude,Time Zone,Elevation,x,Version\nNSRDB,-,40,-105,0,1525,w/m2,4\n"
        "Year,Month,Day,Hour,Minute,x",
        "{utc.year},{utc.month},{utc.day},{utc.hour},30,{n}",
    ),
    "an inverter's portal": shape(
        "sep=;\nDatum und Uhrzeit;x\n[dd.MM.yyyy HH:mm];[W]", f"{{start:{GERMAN}}};{{n}}"
    ),
    "a logger": shape("Date,Time,x", "{start:%F,%H%M},{n}", minutes=15),
    "Energinet": shape("HourUTC;HourDK;x", f"{{utc:{ISO}}};{{start:{ISO}}};{{n}}"),
}


@pytest.mark.parametrize("name", SHAPES)
def test_a_day_is_found_in_summer_and_at_both_clock_changes(tmp_path, name):
    header, row, zone, minutes, more = SHAPES[name]
    column = "MarginalES" if "OMIE" in name else "x"
    for day in ("2024-07-14", *CHANGES[zone]):
        content, rows = export(header, row, zone, day, minutes)
        arguments = f'"{column}", from = "{day}", to = "{day}"{more}'
        found, warnings = read_series(tmp_path, content, arguments, f"{len(rows)} periods of {minutes} min")
        assert found == list(rows), day
        assert not warnings or name in ("renewables.ninja", "PVGIS", "NSRDB")


@pytest.mark.parametrize("label", ["end", "plus"])
@pytest.mark.parametrize("minutes", [60, 15])
def test_end_stamps_in_either_convention_and_any_order(tmp_path, label, minutes):
    chance = random.Random(minutes)
    for zone, day in [(each, day) for each in (BERLIN, LONDON, CHICAGO, SYDNEY) for day in CHANGES[each]]:
        content, rows = export("time,x", f"{{{label}:{ISO}}},{{n}}", zone, day, minutes)
        header, *lines = content.splitlines()
        lines = chance.choice(
            [lines, lines[::-1], sorted(lines, key=lambda line: line[:16]), lines[rows[0] :]]
        )
        arguments = f'"x", from = "{day}", to = "{day}", zone = "{zone}", stamps = "end"'
        found = read_series(tmp_path, "\n".join([header, *lines]), arguments, f"1 periods of {minutes} min")
        assert found == (list(rows), []), (zone, day)


def hourly(header, first="2024-07-13", count=72, form=ISO, minutes=60):
    times = (datetime.fromisoformat(first) + timedelta(minutes=minutes * n) for n in range(count))
    return header + "\n" + "".join(f"{time:{form}},{n}\n" for n, time in enumerate(times))


def first_value(folder, content, arguments="", day="2024-07-14"):
    found, warnings = read_series(folder, content, f'"x", from = "{day}"{arguments}', "2 periods of 1 h")
    return found[0], warnings


@pytest.mark.parametrize(
    "heading",
    [
        *("Hour Ending", "HOUR_ENDING", "HourEnding", "HE", "Interval End", "INTERVALENDTIME", "period_end"),
        *(
            "Time (hour-ending)",
            "Read Date and End Time",
            "Datum bis",
            "Endzeit",
            "Intervallende",
            "Zeit (Ende)",
        ),
        *(
            "Date de fin",
            "Fecha fin",
            "Eindtijd",
            "TIMEEND",
            "Periodenende",
            "Til",
            "To",
            "结束时间",
            "SETTLEMENTDATE",
        ),
        "All times are hour ending\ntime",
        "Timestamps mark the end of each interval\ntime",
    ],
)
def test_headings_and_notes_that_say_end(tmp_path, heading):
    assert first_value(tmp_path, hourly(f"{heading},x")) == (25, [])


@pytest.mark.parametrize(
    "heading", ["time", "Hour Beginning", "Weekend time", "Time from - to", "Date et heure"]
)
def test_headings_that_do_not(tmp_path, heading):
    assert first_value(tmp_path, hourly(f"{heading},x"), ', zone = "Europe/Berlin"') == (24, [])


def test_an_argument_against_the_heading_is_followed_and_named(tmp_path):
    value, (warning,) = first_value(tmp_path, hourly("Hour Ending,x"), ', stamps = "start"')
    assert value == 24
    assert "'Hour Ending' says that a timestamp marks the end" in warning


def test_rows_that_give_both_ends_are_not_shifted(tmp_path):
    content, rows = export("from,to,x", f"{{start:{ISO}}},{{end:{ISO}}},{{n}}", BERLIN, "2024-07-14", 60)
    value, (warning,) = first_value(tmp_path, content, ', stamps = "end"')
    assert value == rows[0]
    assert "read as starts" in warning


@pytest.mark.parametrize("stamps", ["", ', stamps = "end"', ', stamps = "start"'])
@pytest.mark.parametrize(("heading", "cell"), [("Hour", "{}"), ("Hour Ending", "{:02}"), ("HE", "HE{:02}")])
def test_hours_from_1_to_24_are_shifted_once(tmp_path, stamps, heading, cell):
    hours = itertools.product((14, 15), range(1, 25))
    content = f"Date,{heading},x\n" + "".join(
        f"2024-07-{d},{cell.format(h)},{d * 100 + h}\n" for d, h in hours
    )
    found, _ = read_series(tmp_path, content, f'"x", from = "2024-07-14"{stamps}', unit="kW")
    assert (found[0], sum(found)) == (1401, 33_900)


def test_an_hour_ending_file_that_stops_within_a_day(tmp_path):
    hours = list(itertools.product((13, 14, 15), range(1, 25)))[:54]
    content = "Hour Ending,x\n" + "".join(f"07/{d}/2024 {h:02}:00,{d * 100 + h}\n" for d, h in hours)
    for header in ("Hour Ending", "time"):
        found, _ = read_series(tmp_path, content.replace("Hour Ending", header), '"x", from = "2024-07-14"')
        assert sum(found) == 33_900


@pytest.mark.parametrize(
    ("heading", "zone", "row", "is_doubtful"),
    [
        ("DateTime (UTC)", BERLIN, 22, False),
        ("utc_timestamp", BERLIN, 22, False),
        ("Time GMT+01:00", BERLIN, 23, False),
        ("Time (UTC-5)", "UTC", 19, False),
        ("time [Asia/Tokyo]", "UTC", 33, False),
        ("Time (UTC+5.5)", "+00:30", 29, False),
        ("Time (Central European Time)", "+01:00", 24, False),
        ("Time (Pacific Daylight Time)", "UTC", 17, False),
        ("Local Standard Time", BERLIN, 23, False),
        ("Time (-15 min)", BERLIN, 24, False),
        ("Time (ET)", "UTC", 20, False),
        ("Time (GMT/BST)", "UTC", 25, False),
        ("SETTLEMENTDATE", "UTC", 35, False),
        ("Time (CET)", BERLIN, 24, False),
        ("Time (CET)", "+01:00", 24, False),
        ("Time (CST)", "Asia/Shanghai", 24, False),
        ("Time (CET)", "UTC", 26, True),
        ("Time (EST)", NEW_YORK, 23, True),
        ("Time zone: UTC+01:00\ntime", BERLIN, 23, True),
        ("Times are UTC\ntime", BERLIN, 22, True),
        ("Exported: 2024-08-01 10:00 UTC\ntime", BERLIN, 24, False),
    ],
)
def test_the_zone_that_a_table_names_is_that_of_its_stamps(tmp_path, heading, zone, row, is_doubtful):
    value, warnings = first_value(tmp_path, hourly(f"{heading},x"), f', zone = "{zone}"')
    assert (value, bool(warnings)) == (row, is_doubtful)


def test_the_rows_tell_whether_a_zone_has_summer_time(tmp_path):
    content = hourly("Time (CET),x", "2024-03-30", 96)
    assert first_value(tmp_path, content, ', zone = "Europe/Berlin"', "2024-04-01") == (47, [])


def test_rows_that_contradict_their_zone_are_read_in_the_model_s(tmp_path):
    content, rows = export("Time (UTC),x", f"{{start:{ISO}}},{{n}}", BERLIN, "2024-10-27", 60)
    value, (warning,) = first_value(tmp_path, content, ', zone = "Europe/Berlin"', "2024-10-27")
    assert value == rows[0]
    assert "UTC" in warning and BERLIN in warning


def test_an_empty_row_for_the_skipped_hour_is_passed_over(tmp_path):
    content = hourly("MTU (CET/CEST),x", "2024-03-31", 5).replace("02:00,2", "02:00,")
    assert read_series(tmp_path, content, '"x"')[0] == [0, 1, 3, 4]


def test_a_flag_tells_the_two_passes_of_an_hour_apart(tmp_path):
    content = "Date,HourEnding,x,DSTFlag\n" + "".join(
        f"2024-11-03,{row}\n" for row in ("01:00,0,N", "02:00,2,Y", "02:00,1,N", "03:00,3,N")
    )
    assert read_series(tmp_path, content, f'"x", zone = "{CHICAGO}"')[0] == [0, 1, 2, 3]


def test_intervals_may_change_their_length(tmp_path):
    ends = ["00:00", "01:00", "02:00", "02:15", "02:30", "02:45", "03:00"]
    rows = (f"01.10.2025 {a} - 01.10.2025 {b},{n}\n" for n, (a, b) in enumerate(itertools.pairwise(ends)))
    assert read_series(tmp_path, "MTU,x\n" + "".join(rows), '"x"')[0] == [0, 1, 3.5]


@pytest.mark.parametrize(
    ("header", "form"),
    [("Month,Day,Hour,x", "{0.month},{0.day},{0.hour}"), ("time(UTC),x", "{1}{0:%m%d:%H%M}")],
)
def test_a_typical_year_stands_for_any(tmp_path, header, form):
    times = (datetime(2001, 1, 1) + timedelta(hours=n) for n in range(8760))
    rows = (f"{form.format(time, 2005 + time.month * 5 % 7)},{n}\n" for n, time in enumerate(times))
    content = header + "\n" + "".join(rows) + "Totals, ,1\n" * (header[0] == "M")
    assert first_value(tmp_path, content.replace("Totals, ,", "Totals, , ,"), day="2030-02-01") == (744, [])


def test_columns_that_only_look_like_times_leave_the_rows_as_they_stand(tmp_path):
    content = "month,day,hour,x\n1,15,0,0\n1,15,1,1\n7,15,0,2\n7,15,1,3\n"
    found, (warning,) = read_series(tmp_path, content, '"x"', "4 periods of 1 h")
    assert found == [0, 1, 2, 3]
    assert "taken as they stand" in warning
    assert read_series(tmp_path, content, '"x", time = ""', "4 periods of 1 h") == (found, [])


LONG = "Time Stamp,Name,x\n" + "".join(
    f"2024-07-14 0{hour}:00,{name},{hour + 10 * at}\n"
    for hour in range(3)
    for at, name in enumerate(("A", "B"))
)


def test_one_of_several_series_is_chosen(tmp_path):
    assert read_series(tmp_path, LONG, '"x", where = "name = B"') == ([10, 11, 12], [])


@pytest.mark.parametrize(
    ("content", "arguments", "line", "cause", "mend"),
    [
        (LONG, "", 3, "two rows", 'where = "Name = A"'),
        (LONG, ', where = "Name = C"', None, "no row has 'C'", "A, B"),
        (LONG, ', where = "B"', None, "not a condition", ""),
        (
            export("Date,Hour,x", "{start:%F},{count},{n}", BERLIN, "2024-10-27", 60)[0],
            "",
            50,
            "two rows",
            "zone =",
        ),
        (
            export("Date,Period,x", "{start:%F},{count},{n}", LONDON, "2024-03-31", 30)[0],
            "",
            96,
            "gap",
            "zone =",
        ),
        (hourly("time,x", "2024-10-27", 24), ', zone = "Europe/Berlin", stamps = "end"', 6, "gap", ""),
        ("Date,Period,x\n2024-07-14,1,0\n2024-07-14,2,0\n", "", 1, "how long a period is", 'time = ""'),
        (
            "Date,Hour,x\n2024-07-14,1,0\n2024-07-14,2,0\n",
            ', from = "2024-07-14"',
            None,
            "cover",
            'stamps = "end"',
        ),
        ("Date,Hour,x\n2024-07-14,1,0\n2024-07-14,,0\n", "", 3, "not a whole number", ""),
        (hourly("time,x", count=3).replace(",1\n", ",n/e\n"), "", 3, "missing value", ""),
        (hourly("time,x", count=3) + "noon,3\n", "", 5, "not a date", ""),
    ],
    ids=lambda value: "table" if "\n" in str(value) else None,
)
def test_refusals(tmp_path, content, arguments, line, cause, mend):
    with pytest.raises(GridError) as fault:
        read_series(tmp_path, content, f'"x"{arguments}')
    assert_refused(fault, line, cause, mend)


PV_YIELD = (
    "Latitude (decimal degrees):\t50.000\nLongitude (decimal degrees):\t9.000\nSlope:\t30\nAzimuth:\t0\nLoss:\t14\n\n"
    "time,P,T2m\n20230714:1010,510.5,21.0\n20230714:1110,640.0,22.4\n20230714:1210,655.5,23.1\n\n"
    "P: power\nT2m: air temperature (degree Celsius)\n\nSynthetic values, 2023\n"
)


@pytest.mark.parametrize(
    "arguments", ["", ', time = ""', ', from = "2023-07-14 10:00"', ', from = "2023-07-14 10:10"']
)
def test_notes_above_and_below(tmp_path, arguments):
    found = read_series(tmp_path, PV_YIELD, f'"P"{arguments}', "3 periods of 1 h", "kW")
    assert found == ([510.5, 640, 655.5], [])


@pytest.mark.parametrize(
    "footer", ["*", "Total,3", "Min,0\nMax,2\nAverage,1", "\nMade by us, 2024", "End of report"]
)
def test_what_follows_the_last_time_is_left_out(tmp_path, footer):
    assert read_series(tmp_path, hourly("time,x", count=3) + footer, '"x"') == ([0, 1, 2], [])


@pytest.mark.parametrize(
    "cell",
    [
        *(
            "202407140100",
            "20240714T010000",
            "Sun 14 Jul 2024 01:00",
            "14.07.2024 01.00",
            "14.07.2024 01:00 Uhr",
        ),
        *(
            "14 juillet 2024 01h00",
            "7/14/2024 1 AM",
            "2024-07-14 01:00 CEST",
            "2024-07-14T01:00/2024-07-14T02:00",
        ),
    ],
)
def test_more_forms_of_stamps(tmp_path, cell):
    arguments = '"x", from = "2024-07-14 01:00"'
    assert read_series(tmp_path, f"time,x\n{cell},7\n", arguments, "1 periods of 1 h")[0] == [7]


def quarters(heading):
    times = [f"14.07.2024 {n // 4:02}:{n % 4 * 15:02}" for n in range(9)]
    return f"Datum von;Datum bis;{heading}\n" + "".join(
        f"{a};{b};0,25\n" for a, b in itertools.pairwise(times)
    )


@pytest.mark.parametrize(
    ("heading", "name"),
    [
        *(
            (text, text)
            for text in ("Netzlast [MWh] Originalauflösungen", "energy_mwh", "Energie in MWh", "E/MWh")
        ),
        *((text, text) for text in ("MWh delivered", "LoadMWh", "Load (MWh) (north)", "Load (in MWh)")),
        ("Netzlast [MWh] Originalauflösungen", "Netzlast"),
        ("energy_mwh", "energy"),
        ("E / MWh", "E"),
    ],
)
def test_energies_add_up_wherever_the_heading_has_their_unit(tmp_path, heading, name):
    assert read_series(tmp_path, quarters(heading), f'"{name}"', "2 periods of 1 h", "MWh") == ([1, 1], [])


@pytest.mark.parametrize(
    ("heading", "unit", "more", "value", "warning"),
    [
        ("load_mw", "kW", "", 250, "converted"),
        ("usage kWh", "kW", "", 0.25, "is in kWh, but the model says 'in kW'"),
        ("load [kW]", "kW", ', resample = "sum"', 1, "is a power"),
        ("Feeder W", "kW", "", 0.25, "not converted"),
        ("Feeder (A) load", "kW", "", 0.25, None),
        ("soc_kwh", "kWh", "", 0.25, "look like levels"),
        ("load [kWh]", "kWh", ', resample = "mean"', 0.25, None),
        ("price_eur_mwh", "EUR/MWh", "", 0.25, None),
        ("Price p/kWh", "GBP/kWh", "", 0.25, None),
        ("EUR/MWh", "EUR/MWh", "", 0.25, None),
        ("Price [EUR/MWh] Originalauflösungen", "EUR/MWh", "", 0.25, None),
        ("plant 5 MW", "kW", "", 0.25, None),
    ],
)
def test_a_unit_in_the_heading_against_the_model_s(tmp_path, heading, unit, more, value, warning):
    found, warnings = read_series(tmp_path, quarters(heading), f'"{heading}"{more}', "2 periods of 1 h", unit)
    assert found == [value] * 2
    assert [warning in each for each in warnings] == [True] * bool(warning)


def test_energies_at_bare_stamps_add_up_with_a_warning_and_levels_are_asked_about(tmp_path):
    content = hourly("time,x [kWh]", count=4, minutes=15)
    found, (warning,) = read_series(tmp_path, content, '"x"')
    assert found == [6]
    assert 'resample = "mean"' in warning
    with pytest.raises(GridError) as fault:
        read_series(tmp_path, content.replace("x", "Meter reading"), '"Meter reading"')
    assert_refused(fault, None, "energies", 'resample = "sum"')


def test_a_unit_in_a_column_of_its_own(tmp_path):
    content = "Start,x,UNITS\n" + "".join(f"2024-07-14 00:{minute:02},1,kWh\n" for minute in (0, 15, 30, 45))
    assert read_series(tmp_path, content, '"x"', "1 periods of 1 h", "kWh") == ([4], [])


def test_a_scaled_column_in_another_unit_is_named(tmp_path):
    (tmp_path / "t.csv").write_text("load_mw\n2\n")
    value, (warning,) = value_and_warnings(tmp_path, 'series x = 1000 * csv("t.csv", "load_mw") in kW')
    assert value.numbers.item() == pytest.approx(2)
    assert "is in MW" in warning


@pytest.mark.parametrize("digits", [4, 10])
def test_a_spreadsheet_s_day_numbers(tmp_path, digits):
    content = "Hour Ending,x\n" + "".join(f"{45486 + n / 24:.{digits}f},{n}\n" for n in range(72))
    assert first_value(tmp_path, content) == (25, [])


def test_a_heading_s_zone_goes_before_a_column_of_zones(tmp_path):
    content = hourly("time_utc,timezone,x", form=f"{ISO},{BERLIN}")
    assert first_value(tmp_path, content, f', zone = "{BERLIN}"') == (22, [])


def test_australia_s_market_reports(tmp_path):
    header = "C,NEMP.WORLD,2024/08/01,12:00:00\nI,DISPATCH,PRICE,SETTLEMENTDATE,REGIONID,x"
    content = hourly(header, form='D,DISPATCH,PRICE,"%Y/%m/%d %H:%M:%S",NSW1') + 'C,"END OF REPORT",75\n'
    assert first_value(tmp_path, content, f', zone = "{SYDNEY}"') == (25, [])


def test_long_steps_that_end_across_a_change(tmp_path):
    content = "time,x\n" + "".join(f"2024-10-27 {hour:02}:00,{n}\n" for n, hour in enumerate((1, 3, 6)))
    arguments = f'"x", zone = "{BERLIN}", stamps = "end"'
    assert read_series(tmp_path, content, arguments, "3 periods of 3 h") == ([0, 1, 2], [])


def test_a_day_of_25_end_stamps(tmp_path):
    stamps = [f"25.10.2015 {hour:02}:00" for hour in (1, 2, 3, *range(3, 24))] + ["26.10.2015 00:00"]
    content = "time;x\n" + "".join(f"{stamp};{n}\n" for n, stamp in enumerate(stamps, 1))
    arguments = '"x", from = "2015-10-25", zone = "Europe/Zurich", stamps = "end"'
    assert read_series(tmp_path, content, arguments, "25 periods of 1 h", "kW") == ([*range(1, 26)], [])
