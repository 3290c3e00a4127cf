"""A small, seeded version of the fuzzing study."""

from studies import fuzz_scripts


def test_damaged_text_is_read_or_refused_in_one_line():
    outcomes = fuzz_scripts.study(300, seed=1)
    kinds = ("script", "definition", "region", "par_file", "good_times")
    assert set(outcomes) == {(kind, result) for kind in kinds for result in ("read", "refused")}
