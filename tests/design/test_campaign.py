"""A slice of the campaign in benchmarks/."""

from campaign import BASELINES, Outcome, judge, judge_baseline, missed_targets, table
from campaign_data import make_case


def test_a_slice_of_the_campaign_meets_the_targets_and_the_baselines_do_not():
    cases = [case for case in map(make_case, range(110)) if len(case.A) <= 4]
    ours = [judge(case) for case in cases]
    assert missed_targets(ours) == []
    assert {"`exact`", "`certified`", "`estimated`", "`refused`"} <= {o.method for o in ours}
    baselines = [judge_baseline(case, *item) for case in cases for item in BASELINES.items()]
    assert any(outcome.unstable for outcome in baselines)
    assert f"| datasync, all verdicts | {sum(o.accepted for o in ours)} |" in table(ours, baselines)


def test_each_target_can_be_missed():
    outcomes = [
        Outcome("`certified`", accepted=True, unstable=True, easy=False),
        Outcome("`estimated`", accepted=True, unstable=True, easy=False),
        Outcome("`refused`", accepted=False, unstable=False, easy=True),
    ]
    assert len(missed_targets(outcomes)) == 3
