"""The rule by which an island is run, for one outage at one moment. Numba compiles it, since it runs millions of times.

moment: what the sources can give. rationing: how much load to serve. commitment: which generators run. sharing: who
gives what. flow: whether the feeder can carry it. dispatch: these together. advance: on to the next event.
"""
