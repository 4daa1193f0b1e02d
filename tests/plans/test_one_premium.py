"""One premium, wherever it is asked for: a study's plan, its impact, its first page, the command, and its tables.

``python -m tests.plans.test_one_premium 0 2000`` runs those draws, and prints the ones that fail.
"""

import contextlib
import html
import io
import json
import re
import sys
import tempfile
import traceback
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest

import bmsfit as bf
from bmsfit.cli import main
from bmsfit.report.document import Plot
from tests.plans import from_files
from tests.plans.drawn_books import ENTRY, LABELS, TIMINGS, draw_book

KINDS = ["glm", "bms", "learnt", "given", "effect", "joint", "optimal", "converted"]
CURVES = ["", " + age + I(age ** 2)", " + bs(age, df=3, extrapolation='clip')"]
HIDDEN = ["contract", "term", "ahead", "in_force"]


def toml(sections):
    def value(own):
        inner = isinstance(own, dict) and ", ".join(f"{json.dumps(str(k))} = {value(v)}" for k, v in own.items())
        return f"{{ {inner} }}" if inner else json.dumps(own)

    return "".join(f"{key} = {value(own)}\n" for key, own in sections.items() if own is not None)


class Draw:
    """A book, a model and the options. The kinds of book and of model take turns, so that a few seeds meet them all."""

    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)
        self.kind, self.timing = KINDS[seed % 8], list(TIMINGS)[(seed + seed // 8) % 4]
        self.labels = LABELS[list(LABELS)[seed % 5]]
        shape = {name: self.maybe(True, False) for name in ("fleets", "lapses", "ahead")}
        self.book = draw_book(self.rng, self.timing, self.labels, **shape)
        self.filtered, self.earned, self.renewal = (self.maybe(True, False) for _ in range(3))
        self.terms = {
            "cap": self.maybe(None, 0.15, {"rise": 0.1}, {"fall": 0.05, "rise": 0.4}),
            "income": self.maybe(0.0, 0.04),
            "expenses": self.maybe(None, 45),
            "minimum_premium": self.maybe(None, 250),
            "commission": 0.15 if seed % 3 == 0 else None,
        }
        self.in_money = seed // 8 % 2 == 1 and self.kind not in ("joint", "optimal", "converted")
        if self.in_money:  # a policy with more claims has smaller ones
            claims = self.book.claims
            claims["amount"] /= claims.groupby("policy")["amount"].transform("size") ** 0.5

    def maybe(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def tariffs(self):
        """The sections of the study, in which the proposal is called new."""
        start, joint = self.maybe("level", "level", None), {"model": "frequency_severity", "severity": "amount ~ use"}
        effect = {"model": self.maybe("mvnb", "poisson_lognormal"), "by_rate": self.maybe(False, True)}
        if self.kind in ("optimal", "converted"):
            scale = {"file": "scale.csv", "start": start}
            if self.kind == "converted":
                conversion = dict(zip(self.labels, [0, 1, 3, 3, 5, 7], strict=True))
                scale = {"top": 7, "up": 2, "penalty": self.maybe(0, 1), "entry": 3, "start": "level"}
                scale["conversion"] = conversion
            scale |= {"method": self.maybe("shared", "unbiased"), "draws": 0}
            model = self.maybe({"model": "mvnb"}, joint)
            return {"models": {"effect": model}, "scales": {"new": {k: v for k, v in scale.items() if v is not None}}}
        steps = {"model": "bms", "jump": 2, "level_min": 97, "level_max": 104, "run_length": self.maybe(None, 2)}
        model = {
            "glm": {"model": "glm", "family": self.maybe("poisson", "nb2")},
            "bms": steps | {"start": start if self.labels == LABELS["numbers"] else None},
            "learnt": {"model": "table", "levels": 4, "smoothing": 10, "start": start},
            "given": {
                "model": "table",
                "scale": "scale.csv",
                "smoothing": 1,
                "start": start,
                "by_rate": effect["by_rate"],
            },
            "effect": effect | {"start": start},
            "joint": joint,
        }[self.kind]
        if self.in_money:
            model |= {"severity": "amount ~ use" + self.maybe("", " + control(year)")}
            model |= {"large_loss": self.maybe(None, 3000), "by_level": self.kind != "glm" or None}
        return {"models": {"new": {key: value for key, value in model.items() if value is not None}}}

    def write(self, folder):
        rows = self.book.rows
        if self.earned:
            rows = self.book.rows = rows.assign(premium=rows["premium"] * rows["exposure"] / rows["term"])
        unused = [] if self.timing == "cover" else ["end"] if self.timing == "dated" else ["begin", "end"]
        by_year = rows.sort_values("year", kind="stable")  # as yearly extracts are stacked
        by_year.drop(columns=[*HIDDEN, *unused]).to_csv(folder / "contracts.csv", index=False)
        self.book.claims.drop(columns="row").to_csv(folder / "claims.csv", index_label="claim")
        moves = {"0": [0, 0, 1, 2, 3, 4], "1": [2, 3, 4, 5, 5, 5], "2+": [4, 5, 5, 5, 5, 5]}
        rules = pd.DataFrame({"level": self.labels} | {n: [self.labels[at] for at in to] for n, to in moves.items()})
        rules.assign(entry=["x" * (at == ENTRY) for at in range(6)]).to_csv(folder / "scale.csv", index=False)

        data = {"file": "contracts.csv", "id": "policy", "exposure": "exposure", **TIMINGS[self.timing][0]}
        data |= {"claims": "claims.csv", "claim_date": "day", "claim_amount": "amount", "claims_per_row": 1}
        data |= {"claim_where": "at_fault == 1"} if self.filtered else {}
        formula = "claims ~ region + offset(log(rate))" + self.maybe(*CURVES) + self.maybe("", " + control(year)")
        decision = {"proposed": "new", "current": "premium", "level": "level", "earned": self.earned}
        decision |= {"renewal": self.renewal} | {key: value for key, value in self.terms.items() if value is not None}
        study = {"format": 3, "formula": formula, "data": data, **self.tariffs(), "decision": decision}
        (folder / "study.toml").write_text(toml(study))

    def truth(self):
        """The rows of the policies in force, with the claims that count."""
        rows, claims = self.book.rows, self.book.claims
        counted = claims.query("at_fault == 1") if self.filtered else claims
        totals = counted.groupby("row")["amount"].agg(claims="size", amount="sum")
        return rows.join(totals).fillna({"claims": 0, "amount": 0}).query("in_force and not ahead")


def score(folder, *options):
    out, files = (
        io.StringIO(),
        [folder / "out" / "plan.json", folder / "contracts.csv", "--claims", folder / "claims.csv"],
    )
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(io.StringIO()) as err:
        assert main(["score", *map(str, files), "--in-force", *options]) == 0, err.getvalue()
    scored = pd.read_csv(io.StringIO(out.getvalue()))
    return scored.dropna(subset="premium").set_index("policy")["premium"], err.getvalue()


def agree(found, expected, rtol=1e-9):
    assert sorted(found.index) == sorted(expected.index)
    np.testing.assert_allclose(found.sort_index(), expected.sort_index(), rtol=rtol)


def check(seed, folder):
    draw = Draw(seed)
    draw.write(folder)
    with mock.patch.object(Plot, "of", lambda name, *_, **__: Plot(name, "", "")):  # plots take most of the time
        results = bf.run_study(folder / "study.toml", output=folder / "out", workers=1, progress=False)
    plan, truth = bf.load(results.folder / "plan.json"), draw.truth()
    book = plan.read_panel(folder / "contracts.csv", claims=folder / "claims.csv")
    last = truth.groupby("policy").tail(1).set_index("policy")
    today = last["premium"] * (last["term"] / last["exposure"] if draw.earned else 1)
    as_of = TIMINGS[draw.timing][1] or f"on {draw.book.last_event():%Y-%m-%d}"
    in_force = f"{len(last)} policies in force {as_of}"

    # The plan, the command, and a separate pricing from the exported files.
    roles = {"id": "policy", "period": "begin", "exposure": "exposure", "contract": "contract", "term": "term"}
    by_hand, tables = {}, results.folder / "proposal"
    for renewal in (False, True):
        quoted, by_hand[renewal] = (
            plan.quote(book, renewal=renewal),
            from_files.price(tables, truth, renewal=renewal, **roles),
        )
        agree(quoted["exposure"], last["term"])
        agree(quoted["premium"], by_hand[renewal]["premium"], rtol=5e-6)  # a curve's table is within 1e-6
        if "level" in quoted:
            assert quoted["level"].to_dict() == by_hand[renewal]["level"].to_dict()
        scored, said = score(folder, *["--renewal"] * renewal)
        agree(scored, quoted["premium"])
        assert in_force in said, said

    # The impact, of the study and from Python.
    charged = plan.quote(book, renewal=draw.renewal)["premium"]
    impact = pd.read_csv(results.folder / "premium-impact.csv", index_col="policy")
    agree(impact["current"], today)
    agree(impact["proposed"], charged)
    assert charged.sum() == pytest.approx((1 + draw.terms["income"]) * today.sum())
    unpriced = next(results.folder.glob("tariffs/new-optimal.json"), results.folder / "fits" / "new.json")
    cap = draw.terms["cap"]
    terms = draw.terms | {"cap": (cap.get("fall"), cap["rise"]) if isinstance(cap, dict) else cap}
    again = bf.premium_impact(book, "premium", bf.load(unpriced), earned=draw.earned, renewal=draw.renewal, **terms)
    agree(again.policies["proposed"], charged)
    assert in_force in repr(again)

    # Page one.
    page = re.search(r'<section id="section-1">.*?</section>', results.report.read_text("utf-8"), re.DOTALL)[0]
    page, change = " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page)).split()), (charged / today - 1).round(9)
    before, after = re.search(rf"The {in_force} pay ([\d,]+) today\..*? would pay (the same|[\d,]+)\.", page).groups()
    for shown, total in [(before, today.sum()), (after.replace("the same", before), charged.sum())]:
        assert abs(float(shown.replace(",", "")) - total) < 0.5 + 1e-6  # a half may be rounded either way
    assert f"from {change.min():+z.0%} to {change.max():+z.0%}. {(change > 0.1).mean():.0%} of the policies" in page
    if plan.scale is not None:
        fresh = last.reset_index().assign(level=np.nan, premium=np.nan, claims=0, amount=0)
        newcomers = np.sort(from_files.price(tables, fresh, renewal=False, **roles)["premium"])
        shown = results.tables["decision-customers"]["premium"].iloc[0]
        by_rate = "rate" in pd.read_csv(tables / "relativities.csv")  # the median rate need not pay the median premium
        assert np.isclose(newcomers if by_rate else newcomers[len(newcomers) // 2], shown, rtol=5e-6).any()
        assert f"No claim {shown:,.0f} (" in page


@pytest.mark.filterwarnings("ignore::bmsfit.BmsfitWarning")
@pytest.mark.parametrize("seed", range(32))
def test_the_plan_the_impact_page_one_the_command_and_the_tables_agree(seed, tmp_path):
    check(seed, tmp_path)


if __name__ == "__main__":
    seeds, failed = range(*map(int, sys.argv[1:])), 0
    for seed in seeds:
        with (
            tempfile.TemporaryDirectory() as scratch,
            warnings.catch_warnings(action="ignore", category=bf.BmsfitWarning),
        ):
            try:
                check(seed, Path(scratch))
            except Exception:
                failed += 1
                print(f"Seed {seed} fails.\n{traceback.format_exc(limit=-2)}", flush=True)
    print(f"{len(seeds) - failed} of {len(seeds)} draws agree.")
    sys.exit(bool(failed))
