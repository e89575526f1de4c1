"""The outage simulator: the judge of every plan. It shares no code with the model or the solver.

system: the site as arrays. island: the parts into which an outage splits it. runs: many outages side by side.
march: forward in time, by the rule in the folder of that name. survival and exposure ask it the plan's questions.

Permitted hours and the floor of fuel do not hold in an outage, and a spring's series voltage gives nothing. A shared
tank runs dry for all its generators at once. On a shared inverter PV goes first, and a battery that is drawn as failed
takes that PV with it. Between outages, a battery that may not charge from the grid gets only PV and wind.
"""
