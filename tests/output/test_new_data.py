"""A rule means the same on new data: how that is read, what is said about it, and how flags line up."""

import json
import pickle

import duckdb
import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, assert_one_message, mine, run, write_hdf5

import mpimine

STEP = ["x,z,y", *(f"{i},{i % 7},{'yes' if i > 50 else 'no'}" for i in range(80))]


def text(path, lines, encoding="utf-8"):
    path.write_text("\n".join(lines) + "\n", encoding)
    return path


def subgroups(data, **options):
    return mpimine.mine_subgroups(data, **{"kinds": "gain", "quiet": True} | options)


def reloaded(result, folder):
    result.save(folder / "rules.json")
    return mpimine.load(folder / "rules.json")


def warnings(result, data, **options):
    return [note for note in result.evaluate(data, quiet=True, **options).notes if note not in result.notes]


def random_table(rng):
    rows = int(rng.integers(150, 400))
    frame = pd.DataFrame(
        {
            "count": rng.integers(-5, 2000, rows),
            "rate": (rng.integers(0, 30, rows) / 10).astype("float32"),
            "price": np.where(rng.random(rows) < 0.1, np.nan, rng.integers(1000, 9999, rows) / 1000),
            "day": pd.to_datetime({"year": 2024, "month": rng.integers(1, 13, rows), "day": rng.integers(1, 13, rows)}),
            "code": rng.choice(["007", "7", "1.50", "A1"], rows),
            "city": rng.choice(["Łódź", "Opole", "Żory", None], rows),
            "owner": rng.choice(["yes", "no"], rows),
        }
    )
    chance = 0.1 + 0.3 * frame.rate.between(0.7, 1.95) + 0.3 * (frame.code == "007") + 0.2 * (frame.city == "Łódź")
    return frame.assign(y=rng.random(rows) < chance)


def as_hdf5(frame, path):
    columns = {name: frame[name].to_numpy() for name in frame if name != "day"}
    columns |= {name: np.char.encode(frame[name].fillna("").to_numpy(str)) for name in ("code", "city", "owner")}
    write_hdf5(path, columns)


WRITERS = {
    "a.csv": lambda frame, path: frame.to_csv(path, index=False),
    "b.csv": lambda frame, path: frame.to_csv(path, index=False, sep=";", decimal=",", date_format="%d/%m/%Y"),
    "c.tsv": lambda frame, path: frame.to_csv(path, index=False, sep="\t", encoding="utf-16"),
    "d.csv": lambda frame, path: frame.assign(y=frame.y * 1, owner=frame.owner == "yes").to_csv(path, index=False),
    "e.csv": lambda frame, path: frame.to_csv(path, index=False, sep=";", decimal=",", encoding="cp1250"),
    "f.parquet": lambda frame, path: frame.to_parquet(path),
    "g.parquet": lambda frame, path: frame.astype({"count": float, "code": "category"}).to_parquet(path),
    "h.xlsx": lambda frame, path: frame.assign(rate=frame.rate.astype(str).astype(float)).to_excel(path, index=False),
    "i.h5": as_hdf5,
}
READ_WITH = {"b.csv": {"decimal": ",", "date_order": "dmy"}, "e.csv": {"decimal": ",", "encoding": "cp1250"}}
SEARCHES = [
    (mpimine.mine, {"given": "code = 007 | city = Opole"}),
    (mpimine.mine_regions, {"grid": 4, "kinds": "gain"}),
    (mpimine.mine_subgroups, {"beam": 4}),
    (mpimine.mine_subgroups, {"beam": 4, "cover": 3}),
]


@pytest.mark.sampled(4)
@pytest.mark.parametrize("seed", range(18))
def test_the_mined_table_in_another_spelling_gives_the_mined_counts_or_a_message(tmp_path, seed):
    rng, names = np.random.default_rng(seed), list(WRITERS)
    frame, first, (search, options) = random_table(rng), names[seed % len(names)], SEARCHES[seed % len(SEARCHES)]
    WRITERS[first](frame, tmp_path / first)
    result = reloaded(
        search(tmp_path / first, targets="y", quiet=True, **options, **READ_WITH.get(first, {})), tmp_path
    )
    mined, agreed = [(rule.rows, rule.hits) for rule in result], []
    for name in (first, *rng.choice(names, 3)):
        WRITERS[name](frame, tmp_path / name)
        try:
            new = result.evaluate(tmp_path / name, quiet=True)
        except mpimine.InputError:
            continue
        if [(rule.new_rows, rule.new_hits) for rule in new] != mined:
            assert set(new.notes) > set(result.notes), f"mined {first}, and misread {name} in silence"
            continue
        flags = result.transform(tmp_path / name, quiet=True)
        assert [(flags[rule].sum(), frame.y[flags[rule]].sum()) for rule in flags.filter(like="rule_")] == mined
        agreed.append(name)
    assert first in agreed and mined
    assert [(rule.new_rows, rule.new_hits) for rule in result.evaluate(frame, quiet=True)] == mined
    assert result.rules[-1].mask(frame).sum() == mined[-1][0]


def test_the_mined_spelling_settles_a_doubt_and_options_win(tmp_path):
    lines = [f"{1 + i // 10}.{i % 10}25\t{1 + i // 10:02}/{1 + i % 10:02}/2024\t{int(i > 50)}" for i in range(80)]
    path = text(tmp_path / "t.tsv", ["pay\tday\ty", *lines])
    result = reloaded(mine(path, decimal=",", date_order="mdy", kinds="gain"), tmp_path)
    assert [rule.new_rows for rule in result.evaluate(path)] == [29, 29]
    assert [rule.new_rows for rule in result.evaluate(path, decimal=".")] == [29, 0]


def test_a_missing_code_applies_where_it_did_whatever_the_batch_holds():
    x = np.r_[np.zeros(20), np.arange(-40, 40)]
    result = mine({"x": x, "y": abs(x) < 9}, missing=0, kinds="gain")
    assert result.transform({"x": [0, 5, 0, 5]}).rule_1.tolist() == [False, True, False, True]


@pytest.mark.parametrize("wrap", [np.asarray, pd.DataFrame])
def test_unnamed_columns_must_agree_in_number(wrap):
    x = np.random.default_rng(0).random((200, 3))
    result, wider = mpimine.mine(wrap(x), x[:, 0] > 0.7, quiet=True), wrap(np.c_[np.arange(200), x])
    for use in (result.transform, result.rules[0].mask, lambda data: result.evaluate(data, x[:, 0] > 0.7)):
        with pytest.raises(mpimine.InputError, match=r"4 unnamed columns.*mined on 3"):
            use(wider)
    assert all(rule.new_hits == rule.hits for rule in result.evaluate(wrap(x), pd.DataFrame({"t": x[:, 0] > 0.7})))


def test_a_first_row_that_is_taken_for_a_header_is_refused_with_the_remedy(tmp_path):
    old = text(tmp_path / "old.csv", ["u,a,p", "v,b,e", "w,a,e"] * 20)
    result = subgroups(old, targets="column3=p", header=False)
    with pytest.raises(mpimine.InputError, match="add --no-header"):
        result.evaluate(text(tmp_path / "new.csv", ["u,a,p", "v,b,e"]))


def test_evaluate_takes_the_target_and_the_weights_as_arrays():
    x, weights = pd.DataFrame({"x": np.arange(100)}), np.arange(100) % 3
    result = mpimine.mine(x, pd.DataFrame({"sold": x.x > 70}), weight=weights, kinds="gain", quiet=True)
    (rule,) = result.evaluate(x, (x.x > 80).to_numpy()[:, None], weight=weights)
    assert (rule.target, rule.new_hit_weight) == ("sold", weights[81:].sum())
    with pytest.raises(mpimine.InputError, match=r"y has the shape \(\)"):
        result.evaluate(x, 1)
    with pytest.raises(mpimine.InputError, match="y is one column, but the rules have 2"):
        mine(x.assign(a=x.x > 5, b=x.x > 9)).evaluate(x, x.x > 5)


def test_rules_of_earlier_releases_apply():
    for name in ("rules-1.json", "regions-1.json"):
        result = mpimine.load(ROOT / "tests/stored" / name).evaluate(ROOT / "tests/stored/table.csv", quiet=True)
        assert [rule.new_rows for rule in result] == [rule.rows + (rule.holdout_rows or 0) for rule in result] != []


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda frame: frame, None),
        (lambda frame: frame[::17], None),
        (lambda frame: frame.assign(rate=frame.rate / 100), "'rate' is far smaller"),
        (lambda frame: frame.assign(rate=frame.rate + 273), "'rate' lies outside"),
        (lambda frame: frame.assign(rate=np.nan), "'rate' has no value"),
        (lambda frame: frame.replace("Bern", "BERN"), "'city' has a value that was never mined"),
        (lambda frame: frame.assign(rate=frame.rate.replace(99, 120)), "--open-ends"),
    ],
)
def test_every_use_warns_of_a_column_that_has_changed(tmp_path, capsys, change, words):
    rate, city = np.arange(600) % 100, np.tile(["Oslo", "Rome", "Bern"], 200)
    frame = pd.DataFrame({"rate": rate, "city": city, "y": (rate > 50) & (city == "Oslo")})
    result = reloaded(subgroups(frame), tmp_path)
    rule = pickle.loads(pickle.dumps(result.best(1)[0]))
    for use in (result.evaluate, result.transform, rule.mask):
        use(change(frame), quiet=True)
        assert capsys.readouterr().err == ""
        use(change(frame))
        said = capsys.readouterr().err
        assert words in said if words else said == ""
    assert not any("--open-ends" in note for note in warnings(result, change(frame), open_ends=True))


@pytest.mark.parametrize(
    ("column", "values", "words"),
    [
        ("day", [2] * 200, None),
        ("day", [0.16] * 200, "far smaller"),
        ("wait", [7.5] * 10, None),
        ("wait", [7.5] * 30, "far smaller"),
        ("wait", [0.75] * 5, "far smaller"),
        ("wait", [800] * 10, None),
        ("wait", [800] * 30, "far larger"),
        ("wait", [60] * 40 + [5000] * 5, "far larger"),
    ],
)
def test_a_batch_from_one_end_of_the_mined_values_is_not_on_another_scale(column, values, words):
    frame = pd.DataFrame({"day": np.arange(310) % 31, "wait": np.r_[0.5, np.arange(308) / 3, 900]})
    result = mine(frame.assign(y=frame[column].between(10, 20)), numeric=column, kinds="gain")
    said = " ".join(warnings(result, {column: values, "y": [True] * len(values)}))
    assert words in said if words else said == ""


def test_a_time_zone_on_one_side_gets_a_warning():
    naive = pd.DataFrame({"t": pd.date_range("2024", periods=90, freq="h"), "y": np.arange(90) // 30 == 1})
    zoned = naive.assign(t=naive.t.dt.tz_localize("Asia/Tokyo"))
    assert "zone in the table but none in the mined table" in warnings(mine(naive), zoned)[0]
    assert "zone in the mined table but none in the table" in warnings(mine(zoned), naive)[0]
    assert warnings(mine(zoned), zoned) == warnings(mine(naive), naive) == []


@pytest.mark.parametrize("search", [mpimine.mine, mpimine.mine_regions])
def test_no_rule_is_called_the_best_on_new_data(tmp_path, search):
    path = text(tmp_path / "t.csv", STEP)
    result = search(path, quiet=True, **{"grid": 80} if search is mpimine.mine_regions else {})
    assert "does better" in repr(result)
    assert not any(words in repr(result.evaluate(path)) for words in ("does better", "alone =", "bound ="))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"kind": "gain"', '"kind": "Gain"', "'Gain' is missing or unknown"),
        ('"limits": [[0,', '"limits": [[9223372036854776000,', "too large"),
        ('"mined_rows": 80', '"mined_rows": NaN', "NaN is not JSON"),
    ],
)
def test_an_edited_file_of_rules_is_refused_with_the_cause(tmp_path, old, new, words):
    subgroups(text(tmp_path / "t.csv", STEP)).save(path := tmp_path / "r.json")
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(mpimine.InputError, match=words):
        mpimine.load(path)


@pytest.mark.parametrize(("target", "changed"), [("grade=high", "high."), ("grade=2", 3)])
def test_a_target_that_never_occurs_gets_a_warning(target, changed):
    frame = pd.DataFrame({"x": range(80), "grade": ["low"] * 50 + ["high"] * 30 if "high" in target else [0, 2] * 40})
    result = mine(frame, targets=target)
    assert warnings(result, frame) == []
    assert f"{target!r} is never true" in " ".join(warnings(result, frame.assign(grade=changed)))


def test_apply_names_the_new_file_and_prints_what_it_counted(tmp_path):
    subgroups(text(tmp_path / "old.csv", STEP), cover=2).save(tmp_path / "r.json")
    new = text(tmp_path / "new.csv", ["x,z,y", "60,1,yes", "300,1,yes", "1,1,no", "2,1,no"])
    closed = run("apply", tmp_path / "r.json", new, "-o", tmp_path / "new.json").stdout
    assert all(words in " ".join(closed.split()) for words in ("new.csv: 4 rows", "50.0% in", "x in [51, 79]", "step"))
    assert "x in [51, 79]" in repr(mpimine.load(tmp_path / "new.json"))
    assert json.loads((tmp_path / "new.json").read_text())["new_data"]["rows"] == 4
    assert "x >= 51" in repr(mpimine.load(tmp_path / "r.json").evaluate(new, open_ends=True))


def test_flags_have_a_row_for_each_record(tmp_path):
    frame = pd.read_csv(text(tmp_path / "old.csv", STEP)).assign(w=2)
    result = subgroups(frame, weight="w")
    lines = ["x,z,y,w", "60,1,yes,1", ",,,", "", "3,2,no,1", *["70,3,no,1"] * 20, ",,,", "Source: made up for a test"]
    new = text(tmp_path / "new.csv", lines)
    result.save(tmp_path / "r.json")
    done = run("apply", tmp_path / "r.json", new, "--flags", tmp_path / "f.csv")
    expected = (pd.to_numeric(pd.read_csv(new).x, errors="coerce") > 50).tolist()
    assert pd.read_csv(tmp_path / "f.csv").rule_1.tolist() == result.transform(new).rule_1.tolist() == expected
    assert "--skip-footer" in done.stderr
    with pytest.raises(mpimine.InputError, match="weight 'w' is missing in 1 row"):
        result.evaluate(frame.assign(w=frame.w.where(frame.x != 7)))


@pytest.mark.parametrize("name", ["new.csv", "new.csv.gz", "new.xlsx"])
@pytest.mark.parametrize("rows", [3, 900])
def test_flags_have_a_row_for_a_row_of_units(tmp_path, name, rows):
    result = subgroups(text(tmp_path / "old.csv", STEP))
    new = pd.DataFrame([("(kg)", "(m)"), *((60 * (i % 3 == 0), 1) for i in range(rows))], columns=["x", "z"])
    (new.to_excel if name.endswith("xlsx") else new.to_csv)(tmp_path / name, index=False)
    assert result.transform(tmp_path / name).rule_1.tolist() == (new.x == 60).tolist()


@pytest.mark.sweep
@pytest.mark.launcher
def test_kept_columns_keep_their_spelling_and_their_rows(tmp_path):
    subgroups(text(tmp_path / "old.csv", STEP)).save(tmp_path / "r.json")
    ids = [f"{i:07}" for i in range(400_000)]
    frame = pd.DataFrame({"id": ids, "x": [f"{i % 80:03}" for i in range(len(ids))], "z": "1", "land": "NA"})
    frame.loc[0] = ""
    lines = frame.to_csv(index=False).splitlines()
    text(tmp_path / "new.csv", [lines[0], ",(kg),(m),", *lines[2:]])
    arguments = ["apply", tmp_path / "r.json", tmp_path / "new.csv", "--keep", "land", "--keep", "id", "--keep", "x"]
    done = run(*arguments, "--flags", tmp_path / "f.parquet", ranks=3)
    assert done.returncode == 0, done.stderr
    flags = pd.read_parquet(tmp_path / "f.parquet")
    assert list(flags)[:4] == ["land", "id", "x", "rule_1"] and (flags.rule_1 == (frame.x > "050")).all()
    assert all(flags[name].fillna("").tolist() == frame[name].tolist() for name in ("land", "id", "x"))
    assert_one_message(run(*arguments), 2, "--keep", "--flags")
    assert_one_message(run(*arguments, "--keep", "idd", "--flags", tmp_path / "f.csv"), 2, "'idd'", "new.csv")


def test_kept_columns_keep_their_type(tmp_path):
    subgroups(text(tmp_path / "old.csv", STEP)).save(tmp_path / "r.json")
    columns = "i x, i z, nullif(i, 3) + 9007199254740993 id, date '2024-01-01' + i::int as day, i::varchar code"
    duckdb.sql(f"copy (select {columns} from range(9) t(i)) to '{tmp_path}/new.parquet'")
    keep = [word for name in ("id", "day", "code") for word in ("--keep", name)]
    run("apply", tmp_path / "r.json", tmp_path / "new.parquet", "--flags", tmp_path / "f.parquet", *keep)
    copied, original = (duckdb.sql(f"select id, day, code from '{tmp_path}/{name}.parquet'") for name in ("f", "new"))
    assert copied.fetchall() == original.fetchall()


def test_sentences_are_true_as_written(tmp_path):
    cells = [(1, 1, 200, 180), (1, 0, 400, 360), (0, 1, 200, 100), (0, 0, 1200, 12)]
    frame = pd.DataFrame([(a, b, i < hits) for a, b, rows, hits in cells for i in range(rows)], columns=["a", "b", "y"])
    result = subgroups(frame, targets="y", cover=2, depth=1)
    assert [str(rule) for rule in result] == ["a => y", "among the rows that earlier steps left, b => y"]
    result.save(tmp_path / "r.html")
    assert "Among the rows that earlier steps left, where <b>b</b>" in (tmp_path / "r.html").read_text()
    result = mine(pd.read_csv(text(tmp_path / "t.csv", STEP)), numeric="x", given="z = 0 | z = 1", kinds="gain")
    result.save(tmp_path / "r.html")
    assert "and (z = 0 | z = 1) =>" in str(result.rules[0])
    assert "and (z = 0 | z = 1)</b>" in (tmp_path / "r.html").read_text()


@pytest.mark.parametrize("values", [["cat", "dog", "owl"], ["yes", "no", "no"], [0, 1, 1], [1.5, 2, 3]])
@pytest.mark.parametrize("truth", ["truth", "t"])
def test_a_column_is_not_taken_for_a_word(values, truth):
    frame = pd.DataFrame({"x": range(90), "guess": values * 30, truth: values[::-1] * 30})
    with pytest.raises(mpimine.InputError, match="cannot compare two columns"):
        mine(frame, targets=f"guess != {truth}")


def test_a_word_may_also_name_a_column():
    frame = pd.DataFrame({"x": range(90), "pet": ["cat", "dog", "owl"] * 30, "cat": 5, "fox": 6})
    assert mine(frame, numeric="x", targets="pet = cat").rules[0].base_rate == 1 / 3
    assert any("never 'fox'" in note for note in mine(frame, numeric="x", targets='pet = "fox"').notes)
