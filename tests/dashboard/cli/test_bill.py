import pandas as pd
import pytest


def test_a_bill_in_words_and_for_programs(daybreak, tmp_path):
    daybreak("init shop --single-bus --set currency=JPY --set tariff.price_per_mwh=30000")
    times = pd.date_range("2025-02-01", periods=28 * 24, freq="h", tz="UTC", name="time")
    pd.DataFrame({"load_kw": [50, 150] * 336}, times).to_csv(tmp_path / "meter.csv")
    line = "bill --site shop --load meter.csv --month 2025-02 --set grid.demand_charge_per_kw=1000"
    bill = daybreak(f"{line} --set tariff.fixed_per_month=500 --json").json
    assert [bill[part] for part in ("energy", "demand", "fixed", "total")] == pytest.approx(
        [2_016_000, 150_000, 500, 2_166_500]
    )
    text = daybreak(line).out
    assert "2,166,000.00" in text and "peaks are billed over 15" in text
    assert "Write it as 2025-08" in daybreak("bill --site shop --load meter.csv --month May", 2).err
    assert "3,000 JPY per kWh of critical load (the default)" in daybreak("check --site shop").out
