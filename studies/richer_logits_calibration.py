"""Do the richer logits' intervals cover? ``python -m studies.richer_logits_calibration``.

The surveys are drawn without the library. Plain ones give the size of the test of independence.
"""

import warnings

import pandas as pd

import electmodels as em
from studies import calibration, choice_surveys

OPTIONS = {"nested": {}, "mixed": {"draws": 256}, "classes": {}, "areas": {}}


def coverage(kind, replications):
    rows = []
    for seed in range(replications):
        survey = getattr(choice_surveys, kind)(seed)
        table = survey.model(**OPTIONS[kind]).fit().summary()
        rows.append(pd.Series(survey.truth)[table.index].between(table["lower"], table["upper"]))
    return calibration.coverage(pd.DataFrame(rows))


def false_alarms(replications):
    tests = (choice_surveys.plain(s).model().fit().independence_test() for s in range(replications))
    kept = [table["p_adjusted"].min() > 0.05 for table in tests]
    return calibration.coverage(pd.DataFrame({"independence is not rejected": kept}))


if __name__ == "__main__":
    count = calibration.replications(400)
    warnings.simplefilter("ignore", em.ElectmodelsWarning)
    tables = {kind: coverage(kind, count) for kind in OPTIONS}
    print({kind: round(float(table["coverage"].mean()), 3) for kind, table in tables.items()})
    calibration.conclude(tables | {"plain": false_alarms(count)})
