"""Past days replayed under six policies. docs/backtest.md has the method; `day.py` is the place to start."""
