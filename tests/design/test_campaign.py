"""A slice of the campaign in benchmarks/."""

import pytest

from campaign import BASELINES, RANDOM, Outcome, judge, judge_baseline, missed_targets, table
from campaign_data import make_case
from campaign_machines import WITHIN


def test_on_random_matrices_no_gain_is_unstable_while_the_baselines_have_such():
    seeds = [seed for seed in range(110) if len(make_case(seed).A) <= 4]
    ours = [judge(RANDOM, seed) for seed in seeds]
    assert not any(outcome.unstable and not outcome.untested for outcome in ours)
    assert {outcome.verdict for outcome in ours} == {"exact", "certified", "estimated", "refused"}
    easy = [o for o in ours if (c := make_case(o.seed)).kind[:4] == "good" and c.noise <= 1e-3]
    assert sum(outcome.verdict != "refused" for outcome in easy) >= 0.95 * len(easy) > 0
    baselines = [judge_baseline(method, seed) for seed in seeds for method in BASELINES]
    assert any(outcome.unstable for outcome in baselines)
    assert f"| Baseline: least squares with LQR | {len(seeds)} |" in table(ours + baselines)


@pytest.mark.parametrize("family", WITHIN)
def test_each_family_of_machines_gives_stable_controllers(family):
    outcomes = [judge(family, seed) for seed in range(4)]
    assert missed_targets(outcomes) == []
    assert not any(outcome.unstable for outcome in outcomes)
    assert any(outcome.verdict != "refused" for outcome in outcomes)


def test_each_target_can_be_missed():
    outcomes = [
        Outcome(RANDOM, 0, "certified", unstable=True),
        Outcome("coloured noise", 0, "estimated", unstable=True),
        Outcome("offsets", 0, "refused"),
    ]
    assert len(missed_targets(outcomes)) == 4
    by_chance = [Outcome("offsets", seed, "estimated", seed < 2) for seed in range(1200)]
    assert missed_targets(by_chance) == []


def test_a_coarse_sensor_that_soon_reads_only_zero_is_refused():
    (episode,) = make_case(9266).samples.episodes
    assert episode.x[:5].any() and not episode.x[10:].any()
    assert judge(RANDOM, 9266).verdict == "refused"
