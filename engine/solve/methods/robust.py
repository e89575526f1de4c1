from engine.solve.methods.expected import deterministic as robust  # noqa
