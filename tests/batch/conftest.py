import pytest

from electmodels.models._catalogue import entry

RECIPE = """
model = "fraud"
[data]
file = "returns.csv"
[options]
eligible = "eligible"
valid = "valid"
leader = "leader"
[repeat]
by = "district"
"""


@pytest.fixture(scope="session")
def returns():
    """Simulated stations in four districts, small enough to share one compilation."""
    return entry("fraud").simulate(seed=0, units=800, districts=4)["data"]


@pytest.fixture
def recipe(tmp_path, returns):
    """Writes the recipe above, with any replacements, beside its data."""

    def write(*replacements, table=returns):
        table.to_csv(tmp_path / "returns.csv", index=False)
        text = RECIPE
        for old, new in replacements:
            assert old in text
            text = text.replace(old, new)
        (tmp_path / "recipe.toml").write_text(text, encoding="utf-8")
        return tmp_path / "recipe.toml"

    return write
