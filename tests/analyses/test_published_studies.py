"""Seven published studies, each from its file to its main table and figure in a few lines of melo alone."""

import matplotlib.pyplot as plt
import pytest

import melo


def beck(folder):
    panel = melo.Panel(folder / "macro_workfile.dta", "statefip", "wrkyr", "branch_reform")
    y = "log_gini=log(gini)"
    plain = melo.twfe(panel, y, exposure="_intra", cluster="unit")
    robust = melo.twfe(panel, y, exposure="_intra", vcov="HC1")
    interacted = melo.twfe(panel, y, exposure="_intra", cluster="unit", interact=["unit_banking"])
    events = melo.event_study(panel, y, window=(-10, 15), reference=0, always_treated="keep")
    return melo.table([plain, robust, interacted], mean=True, digits=5), events.plot()


def hainmueller(folder):
    panel = melo.Panel(folder / "hh2019.rda", "bfs", "year", treated="indirect")
    grouped = melo.callaway_santanna(panel, "nat_rate_ord", draws=0)
    imputed = melo.imputation(panel, "nat_rate_ord", leads=4)
    table = melo.table([grouped, imputed], terms="att", digits=6)
    return table, melo.plot({"Callaway-Sant'Anna": grouped, "Imputation": imputed}, window=8)


def grumbach(folder):
    panel = melo.Panel(folder / "gs2020.rda", "district_final", "cycle", None)
    y, model = "general_sharetotal_A_all", {"exposure": "cand_A_all", "covariates": ["cand_H_all", "cand_B_all"]}
    plain = melo.twfe(panel, y, cluster="unit", **model)
    imputed = melo.imputation(panel, y, leads=3, **model)
    return melo.table([plain, imputed], terms="att"), melo.plot([imputed, melo.switching(panel, y, effects=3, **model)])


def autor(folder):
    panel = melo.Panel(folder / "autor-jole-2003.dta", "state", "year", None, where="year=79..95")
    model = {"exposure": "mico", "covariates": ["mppa", "mgfa", "log(annemp)"], "absorb": "state[year]"}
    plain = melo.twfe(panel, "lnths", cluster="unit", **model)
    return melo.table(plain), melo.event_study(panel, "lnths", window=(-3, 4), **model).plot()


def acemoglu(folder):
    panel = melo.Panel(folder / "Acemoglu.rda", "wbcode2", "year", None)
    model = {"exposure": "dem", "covariates": [f"lag(y, {k})" for k in range(1, 5)], "cluster": "unit"}
    plain = melo.twfe(panel, "y", **model)
    instrumented = melo.twfe(panel, "y", instruments=[f"lag(demreg, {k})" for k in range(1, 5)], **model)
    return melo.table([plain, instrumented], digits=5), melo.switching(panel, "y", exposure="dem", effects=10).plot()


def gentzkow(folder):
    panel = melo.Panel(folder / "gentzkowetal_didtextbook.dta", "cnty90", "year", None)
    model = {"exposure": "changedailies", "effects": "none", "absorb": "styr", "cluster": "unit"}
    differenced = melo.twfe(panel, "changeprestout", **model)
    return melo.table(differenced), melo.switching(panel, "prestout", exposure="numdailies").plot()


def lu(folder):
    panel = melo.Panel(folder / "AEJ_ind_DID_3-digit.dta", "sic3", "year", None)
    y, dose = "dispersion=log(theil)", "at(avgtariff_ind3, 2001) / 100 * (year >= 2002)"
    events = melo.event_study(panel, y, exposure=dose)
    return melo.table([melo.twfe(panel, y, exposure=dose, cluster="unit"), events], terms="*", digits=5), events.plot()


@pytest.mark.parametrize(
    ("study", "printed"),
    [
        (beck, ["-0.02199", "(0.00753)", "(0.00347)", "-0.01953"]),
        (hainmueller, ["1.292312", "(0.308021)", "1.506416", "(0.186912)"]),
        (grumbach, ["0.128", "(0.025)"]),
        (autor, ["0.148", "(0.055)"]),
        (acemoglu, ["0.78655", "(0.22632)", "1.14938", "(0.55795)", "6,336", "6,309"]),
        (gentzkow, ["0.00259", "(0.00093)"]),
        (lu, ["-0.32241", "(0.10437)", "-0.29105", "(0.09510)", "-0.44797"]),
    ],
    ids=lambda value: getattr(value, "__name__", ""),
)
def test_the_table_has_rs_numbers_and_the_figure_its_points(shared, study, printed):
    table, ax = study(shared / "studies")
    cells = table.to_text().replace("*", "").split()
    assert [text for text in printed if text not in cells] == [], table.to_text()
    assert sum(len(line.get_xdata()) for line in ax.lines) > 8
    plt.close("all")
