"""The rows that the package really ships."""

from dro_edl_gym.evaluation.stress.shipped import read_shipped
from dro_edl_gym.evaluation.stress.stamps import EnvStamp


def test_the_shipped_rows_are_current():
    entries = read_shipped()
    causes = {p.controller: p.staleness(EnvStamp.present(p.env)) for p, _ in entries}
    assert entries
    assert not any(causes.values()), f"See 'Shipped rows' in docs/how-to/stress.md: {causes}"
