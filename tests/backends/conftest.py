from importlib.metadata import entry_points

import pytest

_ENTRIES = {entry.name: entry for entry in entry_points(group="gridlang.backends")}


@pytest.fixture(params=sorted(_ENTRIES))
def backend(request, capfd):
    kind = _ENTRIES[request.param].load()
    if not kind.available():
        pytest.skip(f"{kind.name} is not installed")
    yield kind()
    assert capfd.readouterr() == ("", ""), "a backend prints nothing"
