"""Stress tests: a plan lived through on many sampled days."""
