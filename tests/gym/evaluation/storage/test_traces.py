import itertools

from dro_edl_gym.evaluation.storage.traces import KeptTraces


def test_the_first_and_the_worst_traces_are_kept_in_any_order_of_arrival():
    endings = [("success", 9), ("success", 2), ("collision", 0), ("success", 1), ("timeout", 5)]
    for order in itertools.permutations(enumerate([*endings, ("inapplicable", 0)])):
        kept = KeptTraces(first_seed=0)
        for seed, (outcome, gap) in order:
            kept.offer(seed, outcome, gap, f"trace {seed}")
        assert list(kept.traces.values()) == ["trace 0", "trace 2", "trace 3", "trace 4"]
