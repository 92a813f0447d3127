"""The address of a PostgreSQL database. No error and no name made from it holds its password."""

import re

from fmgis.core.digests import digest_of
from fmgis.errors import InputError
from fmgis.messages import tr

_SCHEME = re.compile(r"postgres(?:ql)?(?:\+\w+)?://", re.IGNORECASE)
_FORM = "postgresql://USER@HOST:PORT/DATABASE"
_PASSWORD_ADVICE = "Keep the password in the PGPASSWORD variable or the password file, where it needs no escaping."


def is_postgres(address: str) -> bool:
    return bool(_SCHEME.match(address))


def connection_settings(address: str) -> dict[str, str]:
    """What libpq makes of an address. Its own errors quote parts of the address, so none is passed on."""
    from psycopg import Error
    from psycopg.conninfo import conninfo_to_dict

    if not is_postgres(address):
        raise InputError("This is not the address of a PostgreSQL database. Write it as {form}.", form=_FORM)
    rest = _SCHEME.sub("", address, count=1)
    login = rest.rpartition("@")[0]
    # libpq would take the end of such a password for the host or the database, and name it in an error.
    if ":" in login and re.search(r"[@/]", login):
        raise InputError(
            "The database address can be read in two ways. In a name or password, write @ as %40 and / as %2F. "
            "{advice}",
            advice=tr(_PASSWORD_ADVICE),
        )
    try:
        settings = {key: str(value) for key, value in conninfo_to_dict(f"postgresql://{rest}").items()}
    except (Error, UnicodeError):
        settings = None
    if settings is None or not re.fullmatch(r"[\d,]*", settings.get("port", "")):
        raise InputError(
            "The database address is malformed. Write it as {form}. {advice}", form=_FORM, advice=tr(_PASSWORD_ADVICE)
        )
    return settings


def server_digest(address: str, schema: str) -> str:
    """The same for every user and password that reach this schema."""
    settings = connection_settings(address)
    place = [settings.get(name) for name in ("service", "host", "hostaddr", "dbname")]
    return digest_of(place, settings.get("port", "5432"), schema)


def database_name(address: str) -> str:
    """The address without its user, password and settings."""
    settings = connection_settings(address)
    host = settings.get("host", settings.get("service", ""))
    return f"postgresql://{'' if host.startswith('/') else host}/{settings.get('dbname', '')}"
