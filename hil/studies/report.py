"""A study's findings for the terminal, as JSON and as a page."""

from typing import NamedTuple

from coordinator.html import Html, chart, page, section, table, tag
from hil.studies.claims import Claim
from hil.studies.findings import Findings

METHOD = (
    "Each figure is a mean over the seeds, with its 95 % interval by Student's t. A case is met if the whole"
    " interval agrees with the claim, and a limit must hold on every seed. A claim holds if all its cases are"
    " met, holds only if some are, and fails if none is."
)
QUICK = "This is the quick size, which shows that the study runs. It is too small to judge the paper by."
STYLES = {"holds": "good", "holds only if": "skipped", "fails": "bad"}


class StudyRun(NamedTuple):
    """One run of a study, with what it found."""

    name: str
    description: str
    seeds: range
    is_quick: bool
    findings: Findings

    @property
    def command(self) -> str:
        """The one that repeats it."""
        seeds = f"--seed {self.seeds[0]} --seeds {len(self.seeds)}"
        return f"roadwatt hil study {self.name} {seeds}{' --quick' * self.is_quick}"


def as_summary(run: StudyRun) -> dict[str, object]:
    return {
        "study": run.name,
        "seed": run.seeds[0],
        "seeds": len(run.seeds),
        "quick": run.is_quick,
        "command": run.command,
        "claims": [_as_json(claim) for claim in run.findings.claims],
        "assumptions": run.findings.assumptions,
        **run.findings.figures,
    }


def as_text(run: StudyRun) -> str:
    lines = [run.description, ""]
    for claim in run.findings.claims:
        lines += [f"{claim.subject}: {claim.verdict_text}", f"  The paper: {claim.paper}."]
        for case in claim.cases:
            lines.append(f"  If {case.condition}: {case.outcome}")
            lines += [f"    {it.text} (needs {it.needs})" for it in case.measurements]
        lines += [f"  {claim.remark}", ""] if claim.remark else [""]
    lines += ["Assumed:", *(f"- {assumption}" for assumption in run.findings.assumptions), ""]
    return "\n".join([*lines, *_notes(run)])


def as_page(run: StudyRun) -> str:
    findings = run.findings
    verdicts = [(claim.subject, claim.paper, _verdict(claim)) for claim in findings.claims]
    return page(
        f"Roadwatt: study of {run.name}",
        tag("h1", f"Study: {run.name}"),
        *(tag("p", text) for text in (run.description, *_notes(run))),
        section("Verdicts", table(["Claim", "The paper says", "Verdict"], verdicts)),
        *map(_evidence, findings.claims),
        *(section(title, chart(figure)) for title, figure in findings.charts.items()),
        *(
            section(title, table(list(map(str, rows[0])), rows[1:]))
            for title, rows in findings.tables.items()
        ),
        section("Assumed", tag("ul", *(tag("li", assumption) for assumption in findings.assumptions))),
        tag("p", "To repeat it: ", tag("code", run.command)),
    )


def _notes(run: StudyRun) -> list[str]:
    return [f"Seeds {run.seeds[0]} to {run.seeds[-1]}. {METHOD}", *[QUICK] * run.is_quick]


def _as_json(claim: Claim) -> dict[str, object]:
    return {
        "subject": claim.subject,
        "paper": claim.paper,
        "verdict": claim.verdict,
        "condition": claim.condition,
        "settled": claim.is_settled,
        "ours": " ".join(f"If {case.condition}: {case.text}." for case in claim.cases),
        "remark": claim.remark,
        "cases": [
            {
                "condition": case.condition,
                "outcome": case.outcome,
                "measurements": [measurement._asdict() for measurement in case.measurements],
            }
            for case in claim.cases
        ],
    }


def _verdict(claim: Claim) -> Html:
    return tag("span", claim.verdict_text, class_=STYLES[claim.verdict])


def _evidence(claim: Claim) -> Html:
    rows = [
        (case.condition, it.text, it.needs, it.outcome) for case in claim.cases for it in case.measurements
    ]
    return section(
        claim.subject,
        tag("p", _verdict(claim)),
        table(["If", "Measured", "Needs", "Outcome"], rows),
        *[tag("p", claim.remark)] * bool(claim.remark),
    )
