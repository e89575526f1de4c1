"""The assumptions that several of the sites share."""

FEEDER = "The feeder's loads and impedances are those of Baran and Wu's 33 buses, with no line ratings."
LOAD_SHAPE = "Every bus follows one invented daily shape, from 50% of its peak at night to 100% at 19:00."
WEATHER = "The weather is a clear 15 June at 30° north, with wind of 5.5 to 7.5 m/s at 10 m."
TARIFF = "Energy costs 16, 24 or 30 $/MWh by the hour, as in springs-hsro."
FLEET = (
    "There is one car for each 4 kW of peak load, with 8, 12 or 18 kWh, arriving from 16:00 to 20:00 and leaving "
    "from 05:00 to 10:00. 18 large vehicles in six lots stand for them all."
)
