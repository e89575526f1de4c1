"""The policies, measures and failure rates of a backtest, under the names that its results use."""

KIND = "backtest"
NONE, RESERVE, FULL, DAYBREAK, FORESIGHT = "none", "reserve", "full", "daybreak", "foresight"
PLAIN = "plain"
SIMPLE = (NONE, RESERVE, FULL, PLAIN)
POLICIES = {
    NONE: "No storm preparation",
    RESERVE: "Fixed 50% reserve",
    FULL: "Full when a window opens",
    PLAIN: "Without a plan",
    DAYBREAK: "Daybreak",
    FORESIGHT: "Perfect foresight (bound)",
}
MEASURES = {
    "total_cost": "Cash plus lost load",
    "cash_cost": "Cash cost",
    "unserved_kwh": "Unserved energy",
    "critical_unserved_kwh": "Critical unserved energy",
    "voltage_hours": "Outside the voltage bands",
    "vehicles_short": "Vehicles left short",
}
ASSUMED, LOGGED = "assumed", "logged"
RATE_FACTORS = {"third": 1 / 3, ASSUMED: 1.0, "triple": 3.0}
RATES = {
    "third": "A third of the failure rate",
    ASSUMED: "The assumed failure rate",
    "triple": "Three times the failure rate",
    LOGGED: "The logged outages",
}
