import html
import re
from pathlib import Path

import docx
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
import statsmodels.api as sm

import electmodels as em

HOSTILE = "<b>50% & $x_1$ | Łódź</b>"


def saved(name):
    return em.load(Path(__file__).parents[1] / "fixtures" / f"{name}_v1.emz")


def cells(table):
    lines = table.to_markdown().replace("\\", "").splitlines()
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines if line[:1] == "|"]


def test_errors_lie_beneath_their_estimates_in_each_partys_column():
    fit, other = saved("choice_fit"), saved("strategic_fit")
    header, _, parties, *rows = cells(em.table({"Vote": fit, "Other": other}, stars=True))
    assert header == ["", "Vote", "", "", "", "Other"]
    names = [row[0] for row in rows]
    for name, found in fit.summary().iterrows():
        term, party = re.fullmatch(r"(.+)\[(.+)\]", name).groups()
        estimate, error = (rows[names.index(term) + n][parties.index(party)] for n in (0, 1))
        assert float(estimate.rstrip("*")) == pytest.approx(found["estimate"], abs=5e-4)
        assert estimate.count("*") == np.sum(found["p_value"] < np.array([0.05, 0.01, 0.001]))
        assert error == f"({found['std_error']:.3f})"
    assert rows[names.index("distance")][1:5] == [""] * 4
    assert rows[names.index("Observations")] == ["Observations", "300", "", "", "", "120"]


def test_a_posterior_shares_its_fits_rows_and_warnings_become_notes():
    fit = saved("fraud_fit")
    table = em.table([fit, saved("fraud_posterior")])
    assert [row[0] for row in cells(table) if row[0]][1:-4] == list(fit.params.index)
    assert html.escape(str(fit.warnings[0])) in table.to_html()


def test_a_users_text_stays_text_in_every_format(tmp_path):
    table = em.table({HOSTILE: saved("strategic_fit")}, labels={"distance": HOSTILE}, notes=HOSTILE)
    assert "<b>" not in table.to_html()
    assert html.unescape(table.to_html()).count(HOSTILE) == 3
    assert table.to_latex().count(r"50\% \& \$x\_1\$ \textbar{}") == 3
    assert table.to_markdown().count(r"\<b\>50% \& \$x\_1\$ \|") == 3
    table.to_docx(tmp_path / "table.docx")
    document = docx.Document(tmp_path / "table.docx")
    grid = document.tables[0]
    assert {grid.cell(0, 1).text, grid.cell(1, 0).text, document.paragraphs[-1].text} == {HOSTILE}


def test_other_results_are_refused():
    with pytest.raises(em.InputError, match="'path' must be a fit or a posterior"):
        em.table({"path": saved("choice_path")})


def test_the_wald_test_is_statsmodels():
    def poisson(x, y):
        beta = numpyro.sample("beta", dist.Normal(0, 5).expand([3]).to_event(1))
        with numpyro.plate("row", len(y)):
            numpyro.sample("y", dist.Poisson(jnp.exp(x @ beta)), obs=y)

    rng = np.random.default_rng(0)
    x = rng.normal(size=(200, 3)) + 0.5
    y = rng.poisson(np.exp(x @ [0.1, 0.05, 0]))
    fit, peer = em.Model(poisson, (x, y)).fit(), sm.Poisson(y, x).fit(disp=0)
    for terms, rows in [("beta", [0, 1, 2]), (["beta[1]", "beta[2]"], [1, 2])]:
        expected = peer.wald_test(np.eye(3)[rows], scalar=True)
        assert list(fit.wald_test(terms)) == pytest.approx(
            [expected.statistic, len(rows), expected.pvalue], rel=1e-4
        )
    with pytest.raises(em.InputError, match="bet"):
        fit.wald_test("bet")
