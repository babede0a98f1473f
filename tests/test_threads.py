"""Work is spread over threads without asking the machine about its processors each time."""

from unittest.mock import Mock

from dnadmm.base import machine


def test_the_processors_are_counted_at_most_once(monkeypatch):
    quotas = Mock(return_value=[])
    monkeypatch.setattr(machine, "_cpu_quotas", quotas)
    for _ in range(3):
        assert machine.parallel_map(pow, [2, 3], [3, 2]) == [8, 9]
    assert quotas.call_count <= 1
