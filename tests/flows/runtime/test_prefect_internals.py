"""The parts of Prefect that it does not promise to keep exist, and one module uses them."""

from importlib import import_module
from operator import attrgetter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[3]
PARTS = {
    "prefect.server.api.server": "create_app",
    "prefect.server.database": "provide_database_interface",
    "prefect.server.utilities.server": "PrefectRouter.add_api_route",
    "prefect.events.worker": "EventsWorker.drain_all",
    "prefect.logging.handlers": "APILogWorker.drain_all",
    "prefect.utilities": "services.format_exception",
    "prefect._vendor": "croniter.croniter",
    "prefect.context": "SyncClientContext.get_or_create",
}


@pytest.mark.parametrize(("module", "name"), PARTS.items())
def test_a_part_exists_and_is_used_in_one_place(module, name):
    import_module("prefect.runner")
    assert callable(attrgetter(name)(import_module(module)))
    sources = [path for top in ("flows", "tasks", "tecproc") for path in (ROOT / top).rglob("*.py")]
    users = [path.name for path in sources if f"from {module} import" in path.read_text()]
    assert users == ["prefect_internals.py"]
