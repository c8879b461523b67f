from tests.flows.days import expected, inputs  # noqa: F401
