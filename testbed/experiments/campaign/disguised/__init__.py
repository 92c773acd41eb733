"""Problems as users state them: in other units and origins, and judged by their plain twins.

One trial of `testbed campaign --disguised`, from its number:

    import testbed
    from testbed.experiments.campaign.draws import ONLY_DISGUISED, draw_trial
    from testbed.experiments.campaign.judging import judge

    case = draw_trial(17, ONLY_DISGUISED)
    print(case.tables["problem"])  # keys.py explains them
    result = testbed.run(case.tables)  # `settings={"problem.units": 0}` takes one disguise off
    print(result.status, result.reason, judge(case.plan(), result))
"""
