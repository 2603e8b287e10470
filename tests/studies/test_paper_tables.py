import pytest

from scripts.paper_tables import parts


@pytest.mark.parametrize(
    ("table", "count"), [(1, 108), (2, 108), (3, 24), (4, 12), (5, 29), (6, 29), (7, 72)]
)
def test_kuchuk_iatsenko_and_mishura_table(client, table, count):
    figures = [figure for part in parts(table, quick=True) for figure in part(client)]
    checked = [figure for figure in figures if figure.allowed is not None]
    assert len(checked) == count
    assert [figure for figure in checked if not figure.agrees] == []
    # Noise must not be what passes the test.
    assert all(f.allowed < 0.04 * f.paper for f in checked if f.name == "price")
