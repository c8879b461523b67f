"""Keeps credentials out of whatever is stored, shown or logged; finds S3's region and TLS trust."""

import logging
import os
import re
import traceback
from collections.abc import Iterator
from contextlib import contextmanager

from tecproc.core.errors import TecprocError

# A URL that was taken for a path has lost one slash.
_URL_USER = re.compile(r"(://?)[^/\s]*@")
_URL_QUERY = re.compile(r"(://[^\s?]*)\?\S*=[^\s'\")]*")
_SECRET_VARIABLES = ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN")
# A shorter key, such as "test", counts only where it is no part of a word or a path.
_SHORTEST_SECRET = 8
# S3 quotes the request that it refuses.
_QUOTED_SECRET = re.compile(
    r"(<(?:AWSAccessKeyId|Token-\d+|CanonicalRequest\w*)>"
    r"|x-amz-security-token[\"':= ]+|Credential=)[^<,]*",
    re.IGNORECASE,
)

# In the words of OpenSSL, and of Icechunk's rustls.
_REFUSED_CERTIFICATE = re.compile(
    r"(?:certificate verify failed|invalid peer certificate): ([A-Za-z][A-Za-z -]*[A-Za-z])"
)


def without_credentials(text: str) -> str:
    """Drops the user, password and query, which may be a signature, from each URL in the text."""
    return _URL_QUERY.sub(r"\1", _URL_USER.sub(r"\1", text)) if ":/" in text else text


def without_secrets(message: str) -> str:
    """An error's message without URL credentials or AWS keys."""
    for secret in filter(None, map(os.environ.get, _SECRET_VARIABLES)):
        alone = rf"(?<![\w./-]){re.escape(secret)}(?![\w/-])"
        pattern = alone if len(secret) < _SHORTEST_SECRET else re.escape(secret)
        message = re.sub(pattern, "***", message)
    return without_credentials(_QUOTED_SECRET.sub(r"\1***", message))


def scrubbed(text: str) -> str:
    """Without secrets, and without characters that a database would refuse or a page would hide."""
    return "".join(c if c.isprintable() or c == "\n" else "?" for c in without_secrets(text))


class ScrubbingFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return scrubbed(super().format(record))


@contextmanager
def scrubbed_errors() -> Iterator[None]:
    """Replaces an error whose traceback would show a credential. Others pass as they are.

    Prefect and Dask log each error that leaves a task or a flow, with all its causes.
    """
    try:
        yield
    except Exception as error:
        shown = "".join(traceback.format_exception(error))
        if without_secrets(shown) == shown:
            raise
        kind = "" if isinstance(error, TecprocError) else f"unexpected {type(error).__name__}: "
        raise TecprocError(without_secrets(f"{kind}{error}")) from None


def aws_region() -> str | None:
    """The region that S3 requests are signed for: from either variable, or else the profile.

    Left to themselves, s3fs and Icechunk look in different places.
    """
    if region := os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION"):
        return region
    from botocore import exceptions, session  # Slow to import.

    try:
        return session.Session().get_scoped_config().get("region") or None
    except exceptions.BotoCoreError:  # The first request reports a wrong profile.
        return None


def s3_endpoint() -> str | None:
    return os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL") or None


def trusted_authorities(*own_variables: str) -> str | None:
    """The file of certificate authorities in a client's own variables, or else in SSL_CERT_FILE.

    Left to themselves, Icechunk reads only the latter, and requests and botocore only their own.
    """
    paths = map(os.environ.get, (*own_variables, "SSL_CERT_FILE"))
    return next(filter(None, paths), None)


def s3_client_options() -> dict[str, str | None]:
    """The `client_kwargs` of s3fs."""
    verify = trusted_authorities("AWS_CA_BUNDLE", "REQUESTS_CA_BUNDLE")
    return {"region_name": aws_region(), "verify": verify}


def certificate_problem(error: BaseException) -> str:
    """What to tell the user if the error is a refused TLS certificate; or empty."""
    if not (found := _REFUSED_CERTIFICATE.search(" ".join(re.split(r"[\s|│]+", str(error))))):
        return ""
    return (
        f"the server's TLS certificate was refused ({found[1]}); "
        "to trust a private authority, name its certificate in SSL_CERT_FILE"
    )
