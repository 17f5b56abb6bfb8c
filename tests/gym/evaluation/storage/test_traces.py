import itertools

from dro_edl_gym.evaluation.storage.traces import KeptTraces


def test_the_first_and_the_worst_traces_are_kept_in_any_order_of_arrival():
    endings = [("success", 9), ("success", 2), ("collision", 0), ("success", 1), ("timeout", 5)]
    for order in itertools.permutations(enumerate([*endings, ("inapplicable", 0)])):
        kept = KeptTraces(first_seed=0)
        for seed, (outcome, gap) in order:
            kept.offer(seed, outcome, gap, f"trace {seed}")
        assert list(kept.traces.values()) == ["trace 0", "trace 2", "trace 3", "trace 4"]


def test_the_hardest_collisions_are_the_worst():
    kept = KeptTraces(first_seed=0)
    for seed, impact in enumerate([1.0, 2.0, 9.0, 0.0, 7.0, 8.0]):
        kept.offer(seed, "collision", 0.0, f"trace {seed}", impact)
    assert list(kept.traces) == [0, 2, 4, 5]
