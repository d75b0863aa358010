"""Lists and verdicts, as printed and reported, against counts that pandas makes."""

import html
import json
import re
import sqlite3
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, mine, real_file, run

import mpimine
from mpimine.model.significance import VERDICT_NAMES, verdicts


def customers(rows=6000, seed=0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"age": rng.integers(18, 90, rows), "plan": rng.choice(list("abcde"), rows)})
    frame["visits"], frame["w"] = rng.integers(0, 20, rows), rng.integers(1, 4, rows)
    chance = np.select([(frame.age >= 60) & (frame.plan != "c"), frame.visits <= 2], [0.8, 0.55], 0.1)
    frame["y"], frame["spent"] = rng.random(rows) < chance, (100 * chance + rng.integers(0, 30, rows)).round()
    return frame


def simple_list(frame, **options):
    options = {"targets": "y"} | options if "average" not in options else options
    return mpimine.mine_subgroups(frame, using=["age", "plan", "visits"], simple=True, cover=3, quiet=True, **options)


def report_of(result, folder):
    result.save(folder / "report.html")
    return (folder / "report.html").read_text()


def printed_figures(result, count):
    lines = [line for line in repr(result).splitlines() if re.match(r"\d+ (else )?if |else ", line)]
    return [re.sub(r" +(confirmed|holds|fades|fails)$", "", line).split()[-count:] for line in lines]


def expected_figures(segments, weights, values, steps, rate_text="{:.1%}".format):
    figures, reached = [], np.zeros(len(segments), bool)
    for step in [*range(1, steps + 1), 0]:
        own = np.asarray(segments == step)
        reached |= own
        rates = [rate_text(np.average(values[rows], weights=weights[rows])) for rows in (own, reached)]
        caught = (values * weights)[reached].sum() / (values * weights).sum()
        figures.append([f"{own.sum():,}", *rates, f"{caught:.1%}"])
    return figures


def planted_segments(frame):
    return np.select([(frame.age >= 60) & (frame.plan != "c"), frame.visits <= 2], [1, 2], 0)


def case_of(page):
    return html.unescape("\n".join(re.findall("<code>(.*?)</code>", re.search('class="sql".*', page)[0])))


@pytest.mark.parametrize("options", [{}, {"weight": "w"}, {"average": "spent"}])
def test_a_list_prints_what_its_steps_reach_on_mined_and_new_rows(tmp_path, options):
    frame, other = customers(), customers(2000, seed=1)
    result = simple_list(frame, **options)
    assert [rule.premise for rule in result] == ['age >= 60 and plan != "c"', "visits <= 2"]
    result.evaluate(other, quiet=True).save(tmp_path / "new.json")

    def expected(rows):
        weights = rows.w if "weight" in options else np.ones(len(rows))
        if "average" in options:
            return expected_figures(planted_segments(rows), weights, rows.spent, 2, "{:.4g}".format)
        return expected_figures(planted_segments(rows), weights, rows.y, 2)

    both = [mined + new for mined, new in zip(expected(frame), expected(other), strict=True)]
    assert printed_figures(mpimine.load(tmp_path / "new.json"), 8) == both


def test_the_held_out_side_of_a_list_and_its_fields(tmp_path):
    frame = customers()
    result = simple_list(frame, holdout=0.3)
    first, second = result.rules
    mined_rows, mined_hits = round(first.rows / first.support), round(first.hits / first.recall)
    rows, hits = len(frame) - mined_rows, frame.y.sum() - mined_hits
    assert (first.holdout_base_rate, second.holdout_recall) == (hits / rows, second.holdout_hits / hits)
    counts = [(rule.holdout_rows, rule.holdout_hits) for rule in result]
    counts.append((rows - sum(n for n, _ in counts), hits - sum(h for _, h in counts)))
    segments = np.repeat([1, 2, 0], [n for n, _ in counts])
    values = np.concatenate([np.arange(n) < h for n, h in counts])
    assert printed_figures(result, 4) == expected_figures(segments, np.ones(rows), values, 2)

    result.save(tmp_path / "list.json")
    assert repr(mpimine.load(tmp_path / "list.json")) == repr(result)
    stored = json.loads((tmp_path / "list.json").read_text())
    assert (stored["version"], stored["families"][0].pop("holdout")["total"]) == (3, hits)
    (tmp_path / "earlier.json").write_text(json.dumps(stored))
    earlier = mpimine.load(tmp_path / "earlier.json")
    assert [(rule.holdout_recall, rule.holdout_verdict) for rule in earlier] == [(None, "confirmed")] * 2
    assert printed_figures(earlier, 4)[-1] == ["-"] * 4 and "Cumulative gains" in report_of(earlier, tmp_path)


def test_the_report_has_the_gains_the_sql_and_open_conditions(tmp_path):
    frame = customers()
    page, segments = report_of(simple_list(frame), tmp_path), planted_segments(frame)
    charts = [ElementTree.fromstring(svg) for svg in re.findall("<svg.*?</svg>", page, re.DOTALL)]
    gains, age, plan, visits = charts
    right, top = (max(int(t.text[:-1]) for t in gains if t.get("text-anchor") == side and t.text[-1] == "%") / 100
                  for side in ("middle", "end"))  # fmt: skip
    points = [(float(dot.get("cx")), float(dot.get("cy"))) for dot in gains if dot.tag.endswith("circle")]
    reached = [np.isin(segments, steps) for steps in ([1], [1, 2])]
    assert np.array([((x - 46) / 286 * right, (228 - y) / 196 * top) for x, y in points]) == pytest.approx(
        np.array([(rows.mean(), frame.y[rows].sum() / frame.y.sum()) for rows in reached]), abs=0.001
    )

    def dark(chart):
        return [g[0].text for g in chart if g.tag.endswith("}g") and g[1].get("fill") == "#1f6fb2"]

    assert "from 60" in age.itertext() and "up to 2" in visits.itertext()
    assert sorted(tip[0] for tip in dark(plan)) == list("abde")
    for chart, step in ((age, 1), (plan, 1), (visits, 2)):
        assert sum(int(tip.split()[-2].replace(",", "")) for tip in dark(chart)) == (segments == step).sum()
    frame.to_sql("t", database := sqlite3.connect(":memory:"))
    assert [step for (step,) in database.execute(f"SELECT {case_of(page)} FROM t")] == segments.tolist()
    database.close()


def test_lists_stay_apart_with_every_step(tmp_path):
    result = mpimine.mine_subgroups(customers(400), targets="y", exclude="spent", cover=4, depth=2, quiet=True)
    assert any(rule.p_value > 0.05 for rule in result)
    steps = [[str(rule.step) for rule in result if rule.kind == kind] for kind in ("confidence", "gain")]
    assert [re.findall(r"^(\d) ", part, re.MULTILINE) for part in repr(result).split("\n=> ")[1:]] == steps
    sections = report_of(result, tmp_path).split('<section id="list-')[1:]
    assert [re.findall(r">(\d) (?:else )?if<", section) for section in sections] == steps


def test_the_findings_say_that_a_later_step_is_among_the_rows_left(tmp_path):
    """Alone, b has 400 rows at 70%."""
    cells = [(True, True, 200, 180), (True, False, 400, 360), (False, True, 200, 100), (False, False, 1200, 12)]
    frame = pd.DataFrame([{"a": a, "b": b, "y": i < hits} for a, b, rows, hits in cells for i in range(rows)])
    page = report_of(mpimine.mine_subgroups(frame, targets="y", cover=2, kinds="gain", depth=1, quiet=True), tmp_path)
    findings = page.partition("<h2>Findings</h2>")[2].partition("</section>")[0]
    first, second = (re.sub("<[^>]+>", "", item) for item in re.findall("<li>.*?</li>", findings))
    assert first.startswith("Where a, y holds in 90.0% of 600 rows")
    assert second.startswith("Among the rows that earlier steps left, where b, y holds in 50.0% of 200 rows")


def test_the_tutorial_ends_in_the_sql_of_its_report(tmp_path):
    options = {
        "exclude": "duration",
        "kinds": "confidence",
        "min_rows": 450,
        "holdout": 0.3,
        "simple": True,
        "cover": 3,
    }
    page = report_of(mpimine.mine_subgroups(real_file("bank-full.csv"), targets="y", quiet=True, **options), tmp_path)
    assert (ROOT / "docs" / "tutorial.md").read_text().endswith(f"```sql\n{case_of(page)}\n```\n")
    assert "<h1>bank-full.csv</h1>" in page


@pytest.mark.parametrize(
    ("leads", "verdict"),
    [
        ((0.2, 0.0, -0.1), "fails"),
        ((0.2, 0.09, -0.1), "fades"),
        ((0.2, 0.1, 0.0), "holds"),
        ((0.2, 0.1, np.nan), "holds"),
        ((0.2, 0.05, 0.01), "confirmed"),
        ((0.2, np.nan, np.nan), None),
        ((0.0, 0.1, 0.05), None),
    ],
)
def test_the_verdicts_at_their_borders(leads, verdict):
    assert VERDICT_NAMES[verdicts(*np.array(leads)[:, None])[0]] == verdict


@pytest.mark.parametrize("lowest", [False, True])
def test_an_average_that_changes_sign_on_the_holdout_is_marked(tmp_path, lowest):
    rng = np.random.default_rng(3)
    table = {name: rng.normal(size=1500) for name in [*"abcdefgh", "residual"]}
    result = mine(table, average="residual", kinds="mean", lowest=lowest, holdout=0.4)
    mined_rows = round(result.rules[0].rows / result.rules[0].support)
    base = (table["residual"].sum() - result.rules[0].base_mean * mined_rows) / (1500 - mined_rows)
    failing = [(rule.holdout_mean > base) == lowest for rule in result]
    assert [rule.holdout_verdict == "fails" for rule in result] == failing and 0 < sum(failing) < 8
    assert repr(result).count("fails: ") == sum(failing) and "fails on held-out rows" in report_of(result, tmp_path)


def test_a_rule_that_the_holdout_confirms_is_shown_whatever_its_p():
    rng = np.random.default_rng(0)
    table = {name: rng.random(3000) for name in "abcdef"}
    table["y"] = rng.random(3000) < np.where(table["a"] > 0.5, 0.58, 0.42)
    result = mine(table, kinds="gain", holdout=0.9)
    (rule,) = [rule for rule in result if rule.attribute == "a"]
    assert rule.p_value > 0.05 and rule.holdout_verdict == "confirmed"
    (line,) = [line for line in repr(result).splitlines() if line.startswith("a ")]
    assert line.split()[-3:-1] == [f"{rule.holdout_rows:,}", f"{rule.holdout_recall:.1%}"]


def test_what_a_proof_has_shown_is_said_in_words(tmp_path):
    result = mpimine.mine_subgroups(customers(500), targets="y", exclude="spent", exact=True, depth=2, quiet=True)
    said = "Proven: no rule of up to 2 conditions does better in its kind."
    assert said in repr(result) and said in report_of(result, tmp_path)
    result.save(tmp_path / "proof.json")
    stored = json.loads((tmp_path / "proof.json").read_text())
    for bound, words in ((0.9881, "no rule of up to 2 conditions beats 98.9%."), (1.0, "nothing is proven yet.")):
        next(rule for rule in stored["rules"] if rule["kind"] == "confidence").update(exact=False, bound=bound)
        (tmp_path / "stopped.json").write_text(json.dumps(stored))
        stopped = mpimine.load(tmp_path / "stopped.json")
        for text in (repr(stopped), report_of(stopped, tmp_path)):
            assert f"Stopped early for y, by confidence: {words}" in text and "Proven for y, by gain" in text


def test_a_rule_has_a_short_repr():
    frame = customers()
    rows = frame[planted_segments(frame) == 1]
    facts = f"{rows.y.mean():.1%} in {len(rows):,} rows, base {frame.y.mean():.1%}"
    assert repr(simple_list(frame).rules[0]) == f'<SubgroupRule by gain: age >= 60 and plan != "c" => y ({facts})>'


def test_a_run_of_ranges_imports_no_code_for_lists(tmp_path):
    customers(200).to_csv(tmp_path / "t.csv", index=False)
    done = run(tmp_path / "t.csv", "--holdout", 0.3, program=("-X", "importtime", "-m", "mpimine"))
    assert "mpimine.output.table" in done.stderr and not re.search(r"mpimine\.\w+\.(lists|gains)", done.stderr)


def test_the_else_has_its_rows_on_new_data_without_the_target(tmp_path):
    simple_list(customers()).save(tmp_path / "rules.json")
    customers(500, 1).drop(columns="y").to_csv(tmp_path / "new.csv", index=False)
    done = run("apply", tmp_path / "rules.json", tmp_path / "new.csv", "--flags", tmp_path / "flags.csv")
    (line,) = re.findall(r"^else .*", done.stdout, re.MULTILINE)
    assert str((pd.read_csv(tmp_path / "flags.csv")["segment"] == 0).sum()) in line.split()
