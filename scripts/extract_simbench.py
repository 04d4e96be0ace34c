"""Write models/year.csv and models/summer_day.csv from the profiles of SimBench.

pip install --no-deps --target build/simbench simbench==1.6.3
python scripts/extract_simbench.py build/simbench
"""

import argparse
import csv
from datetime import date, timedelta
from pathlib import Path

import numpy as np

from gridlang.arrays import Floats

DATA_SET = Path("simbench/networks/1-complete_data-mixed-all-0-sw")
LOADS = {
    "industrial": ["G3-M_pload"],
    "commercial": ["G0-M_pload"],
    # One household is too spiky to stand for the load of a medium-voltage bus.
    "residential": ["H0-A_pload", "H0-B_pload", "H0-C_pload", "H0-G_pload", "H0-L_pload"],
}
GENERATION = {
    "pv": ["PV3"],
    "wind": ["WP4"],
    "hydro": ["Hydro1"],
    "wind2": ["WP5"],
    "wind3": ["WP6"],
    "wind4": ["WP12"],
    "hydro2": ["Hydro3"],
}
DAY_COLUMNS = ["industrial", "commercial", "residential", "pv", "wind"]
FIRST_DAY = date(2016, 1, 1)
DAYS = 365
SUMMER_MONTHS = (6, 7, 8)  # Germany has no national holiday in these, so every weekday is a working day.


def read_hourly(path: Path, columns: dict[str, list[str]]) -> dict[str, Floats]:
    """Each column as the hourly mean of its profiles, scaled to a peak of 1.

    The time stamps follow daylight saving, but the rows are an unbroken run of quarter hours, so counting
    rows gives standard time. Cutting the leap year's last day, not 29 February, keeps the run unbroken.
    """
    with path.open(newline="", encoding="utf-8") as file:
        rows = csv.DictReader(file, delimiter=";")
        table = np.array([[sum(float(row[p]) for p in parts) for parts in columns.values()] for row in rows])
    if len(table) != 366 * 96:
        raise SystemExit(f"{path} is not the quarter hours of 2016; install simbench 1.6.3")
    hourly = table[: DAYS * 96].reshape(DAYS * 24, 4, -1).mean(axis=1)
    # An idle wind turbine draws a trace of power, which would print as -0.
    scaled = np.where(hourly > 0, hourly / hourly.max(axis=0), 0).round(3)
    return dict(zip(columns, scaled.T, strict=True))


def clearest_summer_working_day(pv: Floats) -> int:
    """The day, counted from 0, with the most PV energy among Mondays to Fridays of June to August."""
    dates = [FIRST_DAY + timedelta(day) for day in range(DAYS)]
    eligible = [day.month in SUMMER_MONTHS and day.weekday() < 5 for day in dates]
    return int(np.where(eligible, pv.reshape(DAYS, 24).sum(axis=1), -1).argmax())


def write(path: Path, columns: dict[str, Floats]) -> None:
    table = np.column_stack(list(columns.values()))
    numbered = np.column_stack([np.arange(len(table)), table])
    with path.open("w", newline="\n", encoding="utf-8") as file:
        np.savetxt(file, numbered, "%g", ",", header=",".join(["hour", *columns]), comments="")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("packages", type=Path, help="the folder into which simbench was installed")
    parser.add_argument("--output", type=Path, default=Path(__file__).resolve().parents[1] / "models")
    arguments = parser.parse_args()
    source = arguments.packages / DATA_SET
    if not source.is_dir():
        parser.error(f"{source} does not exist; give the --target folder of `pip install simbench`")

    year = read_hourly(source / "LoadProfile.csv", LOADS) | read_hourly(source / "RESProfile.csv", GENERATION)
    day = clearest_summer_working_day(year["pv"])
    hours = slice(24 * day, 24 * day + 24)
    write(arguments.output / "year.csv", year)
    write(arguments.output / "summer_day.csv", {name: year[name][hours] for name in DAY_COLUMNS})
    monday = 24 * (day - (FIRST_DAY + timedelta(day)).weekday())
    write(
        arguments.output / "week.csv",
        {name: year[name][monday : monday + 168] for name in ("commercial", "pv")},
    )
    print(f"summer_day.csv is {FIRST_DAY + timedelta(day):%A %d %B %Y}, from hour {hours.start} of year.csv")


if __name__ == "__main__":
    main()
