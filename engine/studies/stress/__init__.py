"""Stress tests: a plan lived through on many sampled days.

On the plan, commitment, position and the vehicles' active power are held. Stores and fuel are dispatched again above
their reserves, as are reactive power, shifting and curtailment. An emergency lasts from a failure that cuts a bus off
until its repair: the reserves are released, any generator may start, and no deviation is charged. Failures start inside
the plan's hours and may overlap, and one that outlasts the plan counts until its repair.
"""
