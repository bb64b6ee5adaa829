import pytest

import electmodels as em
from electmodels.batch._jobs import Plan
from electmodels.batch._recipe import read_recipe

BY = 'by = "district"'


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"fraud"', '"frod"', "Did you mean 'fraud'"),
        ('model = "fraud"', "", "names no model"),
        ('model = "fraud"', 'model = "fraud"\nmethod = "lasso"', "Unknown method"),
        ("[repeat]", "[repeats]", "'repeats'. Did you mean 'repeat'"),
        ("leader =", "leeder =", "'leeder'. Did you mean 'leader'"),
        ('"fraud"', '"fraud"\nmethod = "fit_by"', "lacks 'by'"),
        ('valid = "valid"', "valid = 3", "valid in .options. must be text"),
        ('valid = "valid"', 'valid = "vlid"', "column 'vlid'. Did you mean 'valid'"),
        (BY, 'by = "distrct"', "column 'distrct'"),
        (BY, 'grid = { baseline = ["normal", "robst"] }', "robst.*Did you mean 'robust'"),
        (BY, 'grid = { baseline = "normal" }', "must be a list"),
        (BY, "replications = 0", "at least 1"),
        (BY, "replications = 2000000", "limit is 1,000,000"),
        ("returns.csv", "absent.csv", "no file .*absent.csv"),
        ("[data]", '[data]\ndataset = "russia_2011"', "exactly one of"),
        ("[data]", '[data]\nwhere = { district = "Atlantis" }', "no row has district"),
        ("[data]", '[data]\nread = { encodng = "latin-1" }', "Did you mean 'encoding'"),
        ("[data]", "[data", "not valid TOML"),
    ],
)
def test_a_fault_is_named_before_any_work(recipe, tmp_path, old, new, message):
    with pytest.raises(em.InputError, match=message):
        em.run(recipe((old, new)), tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_formula_cannot_run_code(recipe, tmp_path):
    marker = tmp_path / "ran"
    formula = f"covariates = \"I(open('{marker.as_posix()}', 'w'))\""
    with pytest.raises(em.InputError, match="not allowed in a formula"):
        em.run(recipe(("[repeat]", f"{formula}\n[repeat]")), tmp_path / "out")
    assert not marker.exists()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_recipe_saved_by_notepad_reads_the_same(recipe, encoding):
    path = recipe()
    expected = read_recipe(path)
    path.write_bytes(path.read_text().replace("\n", "\r\n").encode(encoding))
    assert read_recipe(path) == expected


def test_jobs_are_the_product_of_files_grid_replications_and_groups(recipe, returns, tmp_path):
    returns.to_csv(tmp_path / "returns2.csv", index=False)
    repeat = f'{BY}\nfiles = "ret*.csv"\nreplications = 3\ngrid.baseline = ["normal", "robust"]'
    plan = Plan(read_recipe(recipe((BY, repeat), ('file = "returns.csv"', ""))))
    jobs = list(plan)
    assert plan.check() == len(jobs) == 2 * 2 * 3 * 4
    assert len({job.name for job in jobs}) == len({job.seed for job in jobs}) == len(jobs)


def test_a_job_keeps_its_seed_whatever_other_jobs_there_are(recipe, returns):
    def seeds(table):
        return {job.name: job.seed for job in Plan(read_recipe(recipe(table=table)))}

    fewer = seeds(returns[returns["district"] != returns["district"].min()][::-1])
    assert len(fewer) == 3
    assert fewer.items() < seeds(returns).items()
