"""The outage simulator: the judge of every plan. It shares no code with the model or the solver.

system: the site as arrays. island: the parts into which an outage splits it. runs: many outages side by side.
march: forward in time, by the rule in the folder of that name. survival and exposure ask it the plan's questions.
"""
