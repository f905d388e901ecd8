import json
import math
import re
from dataclasses import replace
from html import escape

import numpy as np
import pytest

from controller.errors import InputError
from controller.experiments import reproduction
from controller.experiments.experiment import Results
from controller.experiments.papers import embedding, profit, provisioning, scaling
from controller.experiments.report import write_report
from controller.experiments.trials import Outcome, Trial, run_trial
from controller.policies.profit import policy as profit_policy
from controller.policies.registry import create_policy
from controller.scenario.loading import scenario_from_data
from tests.controller.experiments.running import call, read_rows


def test_the_report_stands_alone_and_its_verdicts_come_from_the_trials(tmp_path, monkeypatch):
    whole, points = (
        scaling.ScalingPaper(quick=True, seeds=1).experiments(),
        {"requests": [40, 160], "nodes": [600], "horizon": [2]},
    )
    shorter = {name: replace(each, points=points[name]) for name, each in whole.items()}
    monkeypatch.setattr(scaling.ScalingPaper, "experiments", lambda _: shorter)
    done = call("reproduce", "--paper", "scaling", "--quick", "--seeds", 1, "--jobs", 1, "--output", tmp_path, "--json")
    claims, page = json.loads(done.stdout)["papers"]["scaling"]["claims"], (tmp_path / "report.html").read_text()
    rows = [
        row for row in read_rows(tmp_path / "trials.csv") if (row["experiment"], row["value"]) == ("requests", "160")
    ]
    admitted = {row["label"]: int(row["admitted"]) for row in rows}
    assert list(admitted) == ["joint", "ALG", "ALG-V", "Greedy", "ALG-stop"]
    lead = 100 * (admitted["ALG"] / admitted["Greedy"] - 1)
    assert claims[0]["mean"] == pytest.approx(lead)
    assert claims[0]["verdict"] == ("reproduced" if lead >= 15 else "not reproduced")
    assert all(escape(claim["claim"]).replace("&#x27;", "&#39;") in page for claim in claims)
    assert "Quick mode" in page
    links = re.findall(r'(?:src|href)="([^"]{0,22})', page)
    assert [link for link in links if not link.startswith("#")] == ["data:image/png;base64,"] * 4


@pytest.mark.parametrize("name", reproduction.PAPERS)
def test_every_experiment_is_a_scenario_that_its_policies_take(name):
    for experiment in reproduction.PAPERS[name](quick=True, seeds=1).experiments().values():
        point = experiment.points[0]
        scenario = scenario_from_data(experiment.scenario(point, 0))
        for each in experiment.contenders.values():
            create_policy(replace(scenario, policy=each.policy, policy_options={**each.options, **each.swept(point)}))


@pytest.mark.parametrize("name", reproduction.PAPERS)
def test_failed_trials_give_no_verdict(name):
    paper, results = reproduction.PAPERS[name](seeds=1), {}
    for key, experiment in paper.experiments().items():
        results[key] = Results(experiment, {each.key: Outcome({}, {}, "no") for each in experiment.trials.values()})
    assert list(paper.charts(results))
    assert {claim.verdict for claim in paper.claims(results) if claim.measure != "Algorithm 1"} == {"not measured"}


@pytest.mark.parametrize("name", reproduction.PAPERS)
def test_quick_mode_judges_only_what_it_reads_from_the_papers_own_scenarios(name):
    """With results for just the trials that the full run has too, each claim with a verdict still has its figure."""
    quick, full = (reproduction.PAPERS[name](quick=mode, seeds=1) for mode in (True, False))
    whole = {trial.key for each in full.experiments().values() for trial in each.trials.values()}
    totals = dict.fromkeys(("admitted", "cost", "profit", "cpu_seconds"), 1.0)
    keys = [*totals, "cpu", "instances", "delay", "traffic", *(f"cpu on s{node}" for node in range(1, 11))]
    some = Outcome(totals, {key: [1.0] * 3 for key in keys})
    results = {
        key: Results(each, {t.key: some if t.key in whole else reproduction.LEFT_OUT for t in each.trials.values()})
        for key, each in quick.experiments().items()
    }
    assert all(claim.shrunk != bool(claim.reading.value.trials) for claim in quick.claims(results))


@pytest.mark.parametrize("best", [300, 450, None])
def test_the_best_threshold_must_stand_out_from_noise(best):
    paper, random, results = profit.ProfitPaper(seeds=20), np.random.default_rng(0), {}
    for key, experiment in paper.experiments().items():
        blank = replace(experiment, scenario=lambda point, _: {"point": point})
        outcomes = {
            trial.key: Outcome({"profit": random.normal(1000, 1) - abs(point - (best or point))}, {})
            for (_, point, _), trial in blank.trials.items()
        }
        results[key] = Results(blank, outcomes)
    [claim] = (claim for claim in paper.claims(results) if "highest" in claim.statement)
    assert (claim.verdict == "reproduced") == (best == 300)


def test_experiments_and_contenders_can_be_left_out(tmp_path):
    papers = reproduction.choose_papers(["embedding"], True, 1, None)
    with pytest.raises(InputError, match="did you mean 'events'"):
        reproduction.reproduce(papers, tmp_path, 1, None, ["event"])
    with pytest.raises(InputError, match="did you mean 'MILP'"):
        reproduction.reproduce(papers, tmp_path, 1, None, without=["milp"])
    findings = reproduction.reproduce(papers, tmp_path, 1, None, ["events"], ["joint", "MILP"])
    write_report(findings, tmp_path, "", None)
    assert [(row["experiment"], row["label"]) for row in read_rows(tmp_path / "trials.csv")] == [
        ("events", "Heuristic")
    ]
    assert {claim.verdict for claim in findings[0].claims} == {"not measured"}
    assert [file.name for file in tmp_path.glob("*.png")] == ["embedding-figure-3.png"]
    assert not findings[0].failures


def test_users_text_stays_text_in_the_report(tmp_path, monkeypatch):
    def failing(trials, *_):
        return {trial.key: Outcome({}, {}, "=<script>alert(1)</script>") for trial in trials}

    monkeypatch.setattr(reproduction, "sweep", failing)
    findings = reproduction.reproduce(reproduction.choose_papers(["embedding"], True, 1, None), tmp_path, 1, None)
    write_report(findings, tmp_path, "<script>", tmp_path / "<script>.csv")
    page = (tmp_path / "report.html").read_text()
    assert "<script" not in page
    assert "&lt;script&gt;alert(1)" in page
    assert all(row["error"].startswith("'=") for row in read_rows(tmp_path / "trials.csv"))


def test_the_load_has_the_papers_ratios_whether_synthetic_or_the_users(tmp_path):
    hours = np.arange(1000)
    np.savetxt(tmp_path / "load.csv", 2 + np.sin(hours / 20) + hours / 999, fmt="%.5f", header="load", comments="")
    for file in (None, tmp_path / "load.csv"):
        experiments = reproduction.choose_papers(["provisioning"], False, 2, file)["provisioning"].experiments()
        first, second = (experiments["single"].scenario(1, seed)["requests"][0]["rate"] for seed in (0, 1))
        assert (max(first), max(first) / np.mean(first)) == pytest.approx((400_000, 4.27))
        assert (first == second) == bool(file)
        for ratio in (2, 10):
            rates = experiments["peaks"].scenario(ratio, 0)["requests"][0]["rate"]
            assert (max(rates), np.mean(rates)) == pytest.approx((ratio * 87_900, 87_900))


def test_bad_choices_name_the_cure(tmp_path):
    (tmp_path / "flat.csv").write_text("load\n" + "5\n" * 50)
    with pytest.raises(InputError, match=r"flat\.csv.*more varied"):
        reproduction.choose_papers([], True, None, tmp_path / "flat.csv")
    with pytest.raises(InputError, match=r"absent\.csv"):
        reproduction.choose_papers([], True, None, tmp_path / "absent.csv")
    with pytest.raises(InputError, match="scaling"):
        reproduction.choose_papers(["scalin"], True, None, None)


def test_adjustments_are_counted_as_the_policy_makes_them(monkeypatch):
    made = []
    monkeypatch.setattr(profit_policy, "release_idle", lambda draft, _: made.append(draft.state.slot))
    data = json.dumps(profit.scenario(20, [300] * 6, seed=0, shrink=10))
    due = run_trial(Trial.of(data, "profit", {"threshold": 9}, 0, "adjustment_due")).slots["due"]
    assert 0 < len(made) < len(due) - 1
    assert made == [slot + 1 for slot, flag in enumerate(due[:-1]) if flag]


def test_allocated_cpu_is_what_the_components_need():
    slots = run_trial(Trial.of(json.dumps(embedding.small_scenario()), "embedding", {}, 0, "allocation")).slots
    assert slots["demand"] == [16, 32, 58]
    needed = 18 + 16 * (0.6 + 0.95 * 1.6 + 0.95**2 * (1.2 + 0.7))
    assert (slots["cpu"][0], slots["cpu on s1"][0]) == pytest.approx((needed, needed))


def test_static_provisioning_pays_for_the_peak_throughout():
    data = json.dumps(provisioning.scenario([[900, 9000, 900]], cost_ratio=5, servers=20))
    cores = 4 * 10 + 8 * math.ceil(8100 / 600) + 2 * math.ceil(6480 / 900)
    assert run_trial(Trial.of(data, "provisioning-static", {}, 0)).totals["cost"] == (5 + 3) * cores
