"""Write the synthetic meter readings of the `meter_data` example: python scripts/make_meters.py"""

from pathlib import Path

import numpy as np
import pandas as pd

import gridlang

_MODELS = Path(__file__).parent.parent / "models"


def main() -> None:
    """Each load follows `day.csv`, moved by up to an hour and with 5 % of noise."""
    random, day = np.random.default_rng(0), pd.read_csv(_MODELS / "day.csv")
    peaks = gridlang.loads("network ieee33\nreport peak = load.p in kW").power_flow().reports["peak"]
    hours = np.arange(96) / 4

    def shape(column: str, delay: float) -> np.ndarray:
        return np.asarray(np.interp(hours - delay, day["hour"], day[column], period=24))

    columns = {
        f"{label} [kW]": peak * shape("load", random.uniform(-1, 1)) * random.normal(1, 0.05, len(hours))
        for label, peak in zip(peaks.coords["instance"], peaks.data.ravel(), strict=True)
    }
    index = pd.date_range("2024-06-11", periods=len(hours), freq="15min", name="timestamp")
    table = pd.DataFrame({**columns, "pv [kW]": 1000 * shape("pv", 0)}, index)
    table.to_csv(
        _MODELS / "meters.csv", float_format="%.1f", date_format="%Y-%m-%d %H:%M", lineterminator="\n"
    )


if __name__ == "__main__":
    main()
