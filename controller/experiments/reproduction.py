"""Runs the papers' evaluations in one sweep, and judges their claims."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from controller.errors import InputError
from controller.experiments.charts import Chart
from controller.experiments.claims import Claim
from controller.experiments.duels import duel_claims, mean_gain
from controller.experiments.estimates import Estimate, number
from controller.experiments.experiment import Experiment, Results
from controller.experiments.papers.assignment import AssignmentPaper
from controller.experiments.papers.embedding import EmbeddingPaper
from controller.experiments.papers.paper import Paper
from controller.experiments.papers.profit import ProfitPaper
from controller.experiments.papers.provisioning import ProvisioningPaper, read_load
from controller.experiments.papers.scaling import ScalingPaper
from controller.experiments.sweep import sweep
from controller.experiments.trials import Outcome
from controller.text.read_errors import unknown

PAPERS: dict[str, type[Paper]] = {
    "scaling": ScalingPaper,
    "assignment": AssignmentPaper,
    "embedding": EmbeddingPaper,
    "provisioning": ProvisioningPaper,
    "profit": ProfitPaper,
}
LEFT_OUT = Outcome({}, {})


@dataclass(frozen=True)
class Findings:
    name: str
    paper: Paper
    results: Mapping[str, Results]
    charts: Sequence[Chart]
    claims: Sequence[Claim]
    joint: Sequence[Claim]

    @property
    def failures(self) -> list[str]:
        return [
            f"{label} in the experiment “{name}”: {outcome.error}"
            for name, results in self.results.items()
            for label, outcome in results.failures().items()
        ]

    @property
    def gains(self) -> dict[str, Estimate]:
        gains = (mean_gain(duel, self.results[duel.experiment]) for duel in self.paper.duels)
        return {f"{self.name}: {label}": gain for label, gain in gains if gain.trials}

    def data(self) -> dict[str, Any]:
        claims, joint = ([_claim_data(claim) for claim in part] for part in (self.claims, self.joint))
        return {"claims": claims, "joint": joint, "failures": self.failures}


def _claim_data(claim: Claim) -> dict[str, Any]:
    (mean, margin, trials), where, *_ = claim.reading
    return {
        "claim": claim.statement,
        "measure": claim.measure,
        "where": where,
        "mean": number(mean),
        "margin": number(margin),
        "unit": claim.unit.strip(),
        "trials": trials,
        "accepted": claim.accepted.text(claim.unit),
        "verdict": claim.verdict,
    }


def choose_papers(names: Sequence[str], quick: bool, seeds: int | None, load_trace: Path | None) -> dict[str, Paper]:
    for name in names:
        if name not in PAPERS:
            raise InputError(f"--paper: {unknown('paper', name, PAPERS)}")
    if load_trace and names and "provisioning" not in names:
        raise InputError("only the paper `provisioning` uses --load-trace; add --paper provisioning")
    load = read_load(load_trace) if load_trace else None
    return {name: kind(quick, seeds, load) for name, kind in PAPERS.items() if name in names or not names}


def reproduce(
    papers: Mapping[str, Paper],
    folder: Path,
    jobs: int | None,
    scheduler: str | None,
    only: Collection[str] = (),
    without: Collection[str] = (),
) -> list[Findings]:
    """Runs `only` those experiments, if any are named, `without` those contenders. The rest is not measured."""
    experiments = {name: paper.experiments() for name, paper in papers.items()}
    named = [pair for own in experiments.values() for pair in own.items()]
    _check_choices(named, only, without)
    chosen = (each for name, each in named if name in only or not only)
    trials = (trial for each in chosen for (label, *_), trial in each.trials.items() if label not in without)
    outcomes = {trial.key: LEFT_OUT for _, each in named for trial in each.trials.values()}
    outcomes |= sweep(trials, folder, jobs, scheduler)
    findings = []
    for name, paper in papers.items():
        results = {key: Results(experiment, outcomes) for key, experiment in experiments[name].items()}
        joint = [claim for duel in paper.duels for claim in duel_claims(duel, results[duel.experiment])]
        charts = list(_measured(paper.charts(results)))
        findings.append(Findings(name, paper, results, charts, list(paper.claims(results)), joint))
    return findings


def _check_choices(named: Sequence[tuple[str, Experiment]], only: Collection[str], without: Collection[str]) -> None:
    labels = dict.fromkeys(label for _, each in named for label in each.contenders)
    for flag, what, given, known in (
        ("--experiment", "experiment", only, dict(named)),
        ("--without", "contender", without, labels),
    ):
        for name in given:
            if name not in known:
                raise InputError(f"{flag}: {unknown(what, name, known)}")


def _measured(charts: Iterable[Chart]) -> Iterator[Chart]:
    """Without the lines that have no trial, and the panels and charts that this empties."""
    for chart in charts:
        panels = [
            replace(panel, lines=lines)
            for panel in chart.panels
            if (lines := {label: line for label, line in panel.lines.items() if any(each.trials for each in line)})
        ]
        if panels:
            yield replace(chart, panels=panels)
