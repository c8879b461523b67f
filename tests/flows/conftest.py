from tests.flows.days import expected, inputs  # noqa: F401
from tests.s3_server import s3_endpoint, s3_url  # noqa: F401
