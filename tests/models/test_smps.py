import csv
import gzip
import io
import shutil
import zipfile

import highspy
import numpy as np
import pytest
from bakery import BAKERY, BAKERY_OPTIMUM, TEXTS, core_with, read, stoch
from scipy import stats

from scenlab import models, solvers
from scenlab.models.io import files
from scenlab.models.io.smps.reader import read_files
from scenlab.sampling import InputError, ScenlabWarning
from support import random_model


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def test_every_way_of_naming_the_files(tmp_path):
    names = {".cor": "Core.MPS.gz", ".tim": "b.TIME", ".sto": "c.stoch"}
    for ending, name in names.items():
        content = TEXTS[ending].encode()
        (tmp_path / name).write_bytes(gzip.compress(content) if name.endswith("gz") else content)
    elsewhere = tmp_path / "elsewhere"
    elsewhere.mkdir()
    (elsewhere / "all.smps").write_text("\n".join(f"../{name}" for name in names.values()))
    members = {f"deep/m{ending}": text for ending, text in TEXTS.items()}
    (elsewhere / "all.zip").write_bytes(zipped(members | {"__MACOSX/deep/._m.cor": "junk"}))
    for source in (
        BAKERY,
        tmp_path,
        *(tmp_path / name for name in names.values()),
        *elsewhere.iterdir(),
    ):
        assert solvers.solve(models.load(source)).objective == pytest.approx(BAKERY_OPTIMUM)


def test_several_stoch_files_need_a_choice(tmp_path):
    folder = shutil.copytree(BAKERY, tmp_path / "copy")
    (folder / "other.sto").write_text(stoch("INDEP DISCRETE", " RHS WANT_B 10 1"))
    with pytest.raises(InputError, match="several stoch files"):
        models.load(folder)
    assert models.load(folder / "other.sto").distribution.size == 1
    assert models.load(folder / "bakery.cor").distribution.size == 6


@pytest.mark.parametrize(
    "resave",
    [
        lambda t: t.encode("utf-8-sig"),
        lambda t: t.encode("utf-16"),
        lambda t: t.encode("utf-16-be"),
        lambda t: f"* café\n{t}".encode("cp1252"),
        lambda t: t.replace("\n", "\r\n").encode(),
        lambda t: t.replace("\n", "\r").encode(),
        lambda t: t.replace("  ", "\t").encode(),
        lambda t: t.lower().encode(),
        lambda t: "\n".join(line.strip() for line in t.split("\n")).encode(),
        lambda t: t.replace("MAKE_B", "MAKE B").replace("WANT_C", "WANT C").encode(),
        lambda t: t.replace("200.0", "2.D2").encode(),
    ],
)
def test_files_as_people_save_them(resave):
    model = read(**{ending[1:]: resave(text) for ending, text in TEXTS.items()})
    assert solvers.solve(model).objective == pytest.approx(BAKERY_OPTIMUM)


def test_the_core_is_read_as_highs_reads_it(tmp_path):
    core = """NAME T
OBJSENSE
    MAX
ROWS
 N obj
 N spare
 L a
 G b
 E c
 E d
COLUMNS
 x obj 1 a 1
 M1 'MARKER' 'INTORG'
 i obj 2 b 1
 j obj 2 b 1
 M2 'MARKER' 'INTEND'
 fr c 1 spare 4
 mi c 1
 pl d 1
 bv d 1
 li d 1
 fx d 1
 big d 1
RHS
 rhs obj -7 a 4
 rhs b 1 c 2
 rhs d 3
RANGES
 rng a -2 b 3
 rng c 4 d -5
BOUNDS
 UP B x 9
 UP B j 5
 FR B fr
 MI B mi
 PL B pl
 BV B bv
 LI B li 2
 UI B li 8
 FX B fx 1.5
 LO B big -1e30
 UP B big 1e20
ENDATA
"""
    (tmp_path / "t.mps").write_text(core)
    reference = highspy.Highs()
    reference.silent()
    reference.readModel(str(tmp_path / "t.mps"))
    theirs = reference.getLp()
    ours = read(cor=core, tim="TIME\nPERIODS\n x a ONE\n i b TWO\nENDATA", sto=stoch())
    for mine, name in (
        ("lower", "col_lower_"),
        ("upper", "col_upper_"),
        ("row_lower", "row_lower_"),
        ("row_upper", "row_upper_"),
    ):
        assert np.concatenate([getattr(s, mine) for s in ours.stages]).tolist() == list(
            getattr(theirs, name)
        )
    assert np.concatenate([s.integer for s in ours.stages]).tolist() == [
        bool(int(v)) for v in theirs.integrality_
    ]
    reference.run()
    assert solvers.solve(ours).objective == pytest.approx(reference.getObjectiveValue())


def test_negative_upper_bounds_and_semicontinuous_columns():
    model = read(cor=core_with("BOUNDS", " UP B SELL_B -1"))
    assert model.stages[1].lower[0] == -np.inf
    assert "negative upper bound" in model.notes[0]
    # No cakes, or at least 90 of them, which leaves the oven only 20 loaves.
    solution = solvers.solve(read(cor=core_with("BOUNDS", " LO B MAKE_C 90", " SC B MAKE_C 100")))
    assert solution.objective == pytest.approx(100 + 0.3 * 40 * 3 + 40 * 5)


def test_the_explicit_time_format():
    rows = [
        f" {row} {'A' if row == 'OVEN' else 'B'}"
        for row in ("WANT_C", "OVEN", "BREAD", "CAKE", "WANT_B")
    ]
    columns = [
        f" {verb}_{what} {'A' if verb == 'MAKE' else 'B'}"
        for verb in ("BUY", "MAKE", "SELL")
        for what in "BC"
    ]
    model = read(
        tim="\n".join(
            ["TIME", "PERIODS EXPLICIT", " A", " B", "ROWS", *rows, "COLUMNS", *columns, "ENDATA"]
        )
    )
    assert solvers.solve(model).objective == pytest.approx(BAKERY_OPTIMUM)


@pytest.mark.parametrize(
    ("family", "numbers", "reference"),
    [
        ("UNIFORM", "2 DAY 6", stats.uniform(2, 4)),
        ("NORMAL", "100 25", stats.norm(100, 5)),
        ("LOGNORM", "1 0.25", stats.lognorm(0.5, scale=np.e)),
        ("GAMMA", "2 3", stats.gamma(3, scale=2)),
        ("BETA", "2 5", stats.beta(2, 5)),
    ],
)
def test_continuous_families(family, numbers, reference):
    model = read(sto=stoch(f"INDEP {family}", f" RHS WANT_B {numbers}"))
    levels = np.array([0.1, 0.5, 0.95])
    assert model.distribution.from_unit(levels[:, None])[:, 0] == pytest.approx(
        reference.ppf(levels)
    )


@pytest.mark.parametrize(
    ("lines", "cost"),
    [
        (["INDEP DISCRETE ADD", " RHS WANT_B 5 1"], 315 + 200),
        (["INDEP DISCRETE MULTIPLY", " BUY_C COST 2 1"], 300 + 400),
        (["INDEP UNIFORM MULTIPLY", " RHS WANT_B 1 3"], 600 + 200),
        (["INDEP UNIFORM ADD", " BUY_B COST 0 2"], 400 + 200),
        (["INDEP DISCRETE", " BUY_B WANT_B 2 1"], 150 + 200),
        (["INDEP DISCRETE", " LO BND BUY_C 50 DAY 1"], 300 + 250),
        (["INDEP DISCRETE", " RHS COST -7 1"], 507),
        (
            [
                "BLOCKS DISCRETE",
                " BL B DAY 0.5",
                " RHS WANT_B 10 WANT_C 1",
                " BL B DAY 0.5",
                " RHS WANT_C 3",
            ],
            30 + 10,
        ),
        (
            [
                "SCENARIOS",
                " SC A ROOT 0.5 DAY",
                " RHS WANT_B 10",
                " SC B A 0.5 DAY",
                " RHS WANT_C 0",
            ],
            30 + 100,
        ),
    ],
)
def test_what_each_entry_does_with_nothing_baked(lines, cost):
    model = read(sto=stoch(*lines))
    scenarios = model.sample(4096, "lhs", seed=1)
    assert model.distribution.dimension == 1
    assert solvers.recourse(model, [0, 0], scenarios).values.mean() == pytest.approx(cost, rel=1e-5)


def test_probabilities_are_rescaled_or_refused(tmp_path):
    def with_chances(*chances):
        return stoch(
            "INDEP DISCRETE", *(f" RHS WANT_B {10 * i} {p}" for i, p in enumerate(chances))
        )

    assert read(sto=with_chances(0.33333, 0.33333, 0.33333)).notes == ()
    with pytest.raises(InputError, match=r"variable WANT_B sum to 0\.9,"):
        read(sto=with_chances(0.5, 0.4))
    folder = shutil.copytree(BAKERY, tmp_path / "copy")
    (folder / "bakery.sto").write_text(with_chances(0.5, 0.49))
    with pytest.warns(ScenlabWarning, match=r"WANT_B sum to 0\.99"):
        assert models.load(folder).distribution.enumerate()[1] == pytest.approx([50 / 99, 49 / 99])


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        (
            {"sto": stoch("INDEP DISCRETE", " RHS WANT_B 8O 1")},
            r"m\.sto, line 3: '8O' is not a number.*RHS WANT_B 8O 1",
        ),
        ({"sto": stoch("INDEP DISCRETE", " RHS WANTB 8 1")}, "no row 'WANTB'"),
        ({"sto": stoch("INDEP DISCRETE", " BUYB COST 8 1")}, "neither a column nor"),
        ({"sto": stoch("INDEP DISCRETE", " RHS OVEN 8 0.5", " RHS OVEN 9 0.5")}, "first period"),
        ({"sto": stoch("INDEP NORMAL", " RHS WANT_B 1 -1")}, "the mean and the variance"),
        ({"sto": stoch("CHANCE")}, "section CHANCE is not supported"),
        ({"sto": stoch("BLOCKS LINTR")}, "BLOCKS LINTR is not supported"),
        ({"cor": core_with("QUADOBJ", " BUY_B BUY_B 1")}, "section QUADOBJ is not supported"),
        ({"cor": TEXTS[".cor"].replace("ENDATA", "")}, "cut short"),
        ({"cor": ""}, "m.cor is empty"),
        ({"cor": b"\x00\x01\x02binary\x00stuff that is no text at all"}, "not a text file"),
        (
            {"tim": TEXTS[".tim"].replace("SELL_B    BREAD", "SELL_B    WANT_B")},
            "uses the column SELL_B of a later period",
        ),
    ],
)
def test_errors_name_the_place_and_the_cause(changed, message):
    with pytest.raises(InputError, match=message):
        read(**changed)


def test_limits_refuse_before_unpacking(monkeypatch):
    monkeypatch.setattr(files, "MOST_UNPACKED", 2**20)
    bomb = b" " * 2**21
    with pytest.raises(InputError, match="unpacks to more than"):
        read(cor=gzip.compress(bomb))
    with pytest.raises(InputError, match="unpacks to more than"):
        read_files({"a.zip": zipped({"m.cor": bomb})})
    with pytest.raises(InputError, match="the limit is 64 MB"):
        read_files({"m.cor": bytes(files.MOST_BYTES + 1)})


def test_an_uploaded_list_cannot_reach_the_disk():
    with pytest.raises(InputError, match="no core file"):
        read_files({"all.smps": "\n".join(map(str, BAKERY.iterdir())).encode()})


@pytest.mark.parametrize("seed", range(60))
def test_random_problems_survive_writing_and_reading(seed, tmp_path):
    model = random_model(seed, stages=2 + (seed % 4 == 0))
    scenarios, weights = model.distribution.enumerate()
    models.write_smps(model, tmp_path / "p", scenarios, weights)
    reread = models.load(tmp_path)
    assert solvers.solve(reread).objective == pytest.approx(
        solvers.solve(model).objective, abs=1e-6
    )


@pytest.mark.parametrize("seed", range(20))
def test_mutated_files_give_an_error_or_a_model(seed):
    rng, outcomes = np.random.default_rng(seed), set()
    words = [
        "",
        "1e400",
        "nan",
        "-1",
        "0",
        "1e30",
        "RHS",
        "BL",
        "SC",
        "UP",
        "ENDATA",
        "BOUNDS",
        "'MARKER'",
        "\n",
        "COST",
        "OVEN",
        "é",
        "$",
    ]
    for _ in range(150):
        ending = rng.choice(["cor", "tim", "sto"])
        lines = [line.split(" ") for line in TEXTS[f".{ending}"].split("\n")]
        for _ in range(rng.integers(1, 3)):
            line, other = (lines[at] for at in rng.integers(len(lines), size=2))
            filled = [at for at, word in enumerate(line) if word] or [0]
            if rng.random() < 0.7:
                line[rng.choice(filled)] = rng.choice([*words, *filter(None, other)])
            else:
                line[:] = other
        try:
            model = read(**{ending: "\n".join(map(" ".join, lines))})
            outcomes.add(bool(np.isfinite(solvers.solve(model).objective)))
        except InputError:
            outcomes.add("refused")
    assert outcomes == {True, "refused"}


PUBLISHED = [
    *("lands", "lands-blocks", "lands3", "gbd", "pgp2", "airlift-first", "assets-small", "chem"),
    *("4node-16", "env-15", "stocfor1", "phone1", "pltexpA2_6", "pltexpA3_6", "fxm2_16", "bug"),
    *("stormG2_8", "lands-3stage-indep", "lands-3stage-dep", "sgpf3y3", "KandW3R", "simple"),
    *("sslp_15_45_5", "wati-10-16"),
]


@pytest.mark.filterwarnings("ignore::scenlab.sampling.ScenlabWarning")
class TestPublicInstances:
    @pytest.mark.parametrize("name", PUBLISHED)
    def test_published_optimum(self, smps, name):
        rows = csv.DictReader((smps / "expected.tsv").read_text().splitlines(), delimiter="\t")
        row, model = next(row for row in rows if row["instance"] == name), models.load(smps / name)
        assert len(model.stages) == int(row["stages"])
        assert solvers.solve(model).objective == pytest.approx(float(row["optimum"]), rel=2e-5)

    @pytest.mark.parametrize("names", [("simple", "simple-scen"), ("20term", "20term-mit")])
    def test_two_spellings_of_one_problem(self, smps, names):
        first, second = (
            solvers.solve(models.load(smps / name), n=8, seed=1).objective for name in names
        )
        assert first == pytest.approx(second)

    def test_the_odd_ones(self, smps):
        assert "S2C5 sum to 0.99" in models.load(smps / "lands3-mit").notes[0]
        baa99 = models.load(smps / "baa99")
        assert solvers.solve(baa99).objective == pytest.approx(
            solvers.solve(baa99, method="extensive").objective
        )
        with pytest.raises(InputError, match="section CHANCE"):
            models.load(smps / "dakota-cc")
        with pytest.raises(InputError, match=r"about 10\^70 scenarios.*sample them"):
            solvers.solve(models.load(smps / "ssn"))
        assert models.load(smps / "app0110").has_integers
