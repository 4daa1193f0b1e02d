"""Write one saved fit of each model for the current format version, with what each gives on a synthetic panel.

Run ``python -m tests.models.saved.make`` once, for a new version. The files of an existing version stand for those that
users hold, so they are never written again: if one no longer loads, or gives other results, mend the code.
"""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import bmsfit as bf
from bmsfit._files.writing.atomic import MANIFEST, atomic_folder
from bmsfit.models.storage import VERSION

TERMS, TYPES = "claims ~ region + log(machines)", ["claims", "other_claims"]
GRID = {"jump": range(2, 5), "level_min": [96, 98], "level_max": range(105, 108)}
WINDOW = {"rating_from": 2017, "history": bf.History("mvnb", years=2, horizon=6)}
LEARNT = (
    "bs(age, df=4) + cr(height, df=3, constraints='center') + cc(month, df=3, constraints='center') + "
    "poly(`sum insured`, 2) + center(log(machines)) + scale(bs(distance, df=3)) + C(band, contr.sum) * alarm + "
    "C(region, Treatment('north'))"
)
MODELS = {
    "count_glm": bf.CountGLM(f"claims ~ {LEARNT}", "pig1"),
    "count_glm_controls": bf.CountGLM("claims ~ region + age + control(C(month)) + control(height)"),
    "kappa_n": bf.KappaN(TERMS, "nb1", scope=TYPES, rating_from=2017, history=bf.History("expected", years=2)),
    "bms": bf.BMS(TERMS, "nb2", scope="all_claims", **GRID),
    "bms_history": bf.BMS(TERMS, **GRID, **WINDOW),
    "bms_types": bf.BMS(TERMS, scope=TYPES, **GRID | {"jump": {"claims": range(2, 4), "other_claims": 1}}),
    "bms_runs": bf.BMS(TERMS, "pig2", **GRID, run_length=2, run_bonus=1, history=bf.History("claim_free")),
    "bms_in_force": bf.BMS("claims ~ region + offset(log(machines))", **GRID, start="level", limits="final"),
    "bms_segments": bf.BMS(TERMS, "nb1", **GRID),
    "bms_dated": bf.BMS("claims ~ I(grade >= 'mid') + I(day > '2018-06-30') + isin(band, [1, 3])", **GRID),
    "table": bf.TableBMS(TERMS, "nb2", scope="all_claims", levels=range(4, 6), max_spread=4, max_rise=0.8, seed=1),
    "table_by_rate": bf.TableBMS(f"all_{TERMS}", levels=5, by_rate=True, start="level", entry=3),
    "table_named": bf.TableBMS(f"all_{TERMS}", levels=4, start="grade", smoothing=10),
    "table_given": bf.TableBMS(f"all_{TERMS}", scale=bf.Scale.step(5, 2, penalty=1, entry=2)),
    "severity_glm": bf.SeverityGLM("amount ~ region + claims"),
    "severity_large_loss": bf.SeverityGLM("amount ~ region", large_loss=2500),
    "frequency_severity_large_loss": bf.FrequencySeverity("claims ~ region", "amount ~ 1", large_loss=2500),
    "mvnb": bf.MVNB("claims ~ region + product"),
    "poisson_lognormal": bf.PoissonLognormal("claims ~ region + alarm"),
    "mvnb_by_rate": bf.MVNB("claims ~ region + product", by_rate=True),
    "poisson_lognormal_by_rate": bf.PoissonLognormal("claims ~ region + offset(log(machines))", by_rate=True),
    "mvnb_start": bf.MVNB("claims ~ region + product", start="level"),
    "poisson_lognormal_start": bf.PoissonLognormal("claims ~ region + product", start="grade", by_rate=True),
    "pure_premium": bf.PurePremium(bf.CountGLM(TERMS), bf.SeverityGLM("amount ~ alarm")),
    "pure_premium_by_level": bf.PurePremium(
        bf.BMS(TERMS, **GRID), bf.SeverityGLM("amount ~ region", large_loss=2500), by_level=True
    ),
    "frequency_severity": bf.FrequencySeverity("claims ~ region", "amount ~ alarm"),
    "frequency_severity_frank": bf.FrequencySeverity("claims ~ alarm", "amount ~ 1", copula="frank"),
}
SAMPLED = ["mvnb", "mvnb_by_rate", "poisson_lognormal", "frequency_severity"]
KEYS = {"id": "policy", "period": "year", "exposure": "exposure", "first_period": "first_year"}


def keys_of(name):
    """The roles of the columns for the fit of this name."""
    if name.endswith("_dated"):
        return KEYS | {"period": "day", "first_period": None, "renewal_months": 12}
    if name.endswith("_cover"):
        return KEYS | {"contract_start": "day", "contract_end": "last_day"}
    return KEYS | {"segments": name.endswith("_segments")}


def read_rated(path, name, fit):
    """The contracts on which the fit of this name is checked. A plan derives its own columns."""
    return fit.read_panel(path) if name.endswith("_derived") else bf.read_panel(path, **keys_of(name))


def farms():
    frame = bf.datasets.simulate_bms(1, policies=600, years=6, hidden_years=4).frame
    rng, size, policy = np.random.default_rng(1), len(frame), pd.factorize(frame["policy"])[0]
    return frame.assign(
        exposure=frame["exposure"].round(3).clip(0.001),
        amount=rng.gamma(2.0 * frame["claims"], 500 * rng.lognormal(0, 0.5, 600)[policy]).round(2),
        **{name: rng.integers(20, 70, size) for name in ("age", "height", "distance", "sum insured")},
        month=rng.integers(1, 13, size),
        band=rng.integers(1, 4, size),
        alarm=rng.random(size) < 0.4,
        level=np.where(policy % 7, 96 + policy % 11, np.nan),
        grade=pd.Categorical.from_codes(policy % 3, ["low", "mid", "high"], ordered=True),
        day=pd.to_datetime(frame["year"].astype(str) + "-04-01"),
        last_day=pd.to_datetime((frame["year"] + 1).astype(str) + "-03-31"),
        premium=(300 + 40 * frame["machines"] + policy % 50).round(2),
    )


def results(fit, panel):
    """What a saved fit must go on giving."""
    found = {}
    if isinstance(fit, bf.Fit):
        found = {"params": fit.params, "bse": fit.bse, "aic": [fit.aic], "log_score": [fit.log_score(panel)]}
    own = fit.fit if isinstance(fit, bf.RatingPlan) else fit
    methods = [name for name in ("predict", "levels", "predict_amount") if hasattr(own, name)]
    if isinstance(own, bf.PurePremiumFit) and own.plan().scale is None:
        methods.remove("levels")
    if own is not fit and fit.scale is not None:
        methods.append("levels")
    found |= {name: getattr(fit, name)(panel) for name in methods}
    if hasattr(fit, "plan"):
        for renewal in (False, True):
            found[f"quote {renewal=}"] = fit.plan().quote(panel, renewal=renewal)["premium"]
    if hasattr(fit, "renewal"):
        for name, column in fit.renewal(panel).items():
            found[f"renewal {name}"] = column.to_numpy("datetime64[D]") if column.dtype.kind == "M" else column
    if hasattr(fit, "profile"):
        found |= {"profile": fit.profile["llf"], "by_level": fit.by_level()["predicted"]}
    if hasattr(fit, "portfolio"):
        found |= {"rates": fit.portfolio().rates, "weights": fit.portfolio().weights}
    if hasattr(fit, "draws"):
        found["last draw"] = fit.draws.iloc[-1]
    return {name: [None if np.isnan(x) else x for x in np.asarray(xs, float).tolist()] for name, xs in found.items()}


def plans(fits, panel, scratch):
    """Plans of each kind of experience rating, with each commercial term and each rule of reading."""
    joint, steps = fits["frequency_severity"], bf.Scale.step(5, 2, penalty=1, entry=2)
    tariff = bf.relativities(steps, joint.portfolio(), method="unbiased")
    optimal = bf.RatingPlan(joint, tariff, start="first_year", conversion={2010: 1, 2014: 2}).rebalanced(panel)
    named = bf.RatingPlan(joint, tariff, start="grade", conversion={"low": 0, "mid": 2, "high": 5})

    frame = panel.frame
    claims = frame.loc[frame.index.repeat(frame["claims"]), ["policy", "day"]].reset_index(drop=True)
    claims["fault"] = np.where(claims.index % 5, "own", "other")
    claims.to_csv(scratch / "claims.csv", index_label="claim")
    frame.drop(columns="claims").to_csv(scratch / "contracts.csv", index=False)
    rules = {"claims": scratch / "claims.csv", "claim_date": "day", "claim_where": "fault == 'own'"}
    rules |= {"where": "policy != 7", "fill_missing": {"region": "east"}}
    read = bf.read_panel(scratch / "contracts.csv", **keys_of("_cover"), **rules)

    controlled = fits["count_glm_controls"]
    terms = {"cap": (0.1, 0.3), "expenses": 40, "minimum_premium": 250, "level": "level", "commission": 0.15}
    derive = {"few": "minimum(claims, 2)", "size": "cut(machines, [0, 5, np.inf])"}
    derived = bf.read_panel(frame, **KEYS, derive=derive)
    on_steps = bf.OptimalScale(MODELS["mvnb"], bf.Scale.step(5, 2, entry=2))
    return {
        "rating_plan": optimal,
        "rating_plan_named": bf.premium_impact(panel, "premium", named, cap=(None, 0.2), earned=True).plan,
        "rating_plan_terms": bf.premium_impact(panel, "premium", fits["bms"], **terms).plan,
        "rating_plan_against_a_tariff": bf.premium_impact(panel, controlled, fits["mvnb"], cap=0.2).plan,
        "rating_plan_in_money": bf.PurePremium(on_steps, bf.SeverityGLM("amount ~ alarm")).fit(panel).plan(),
        "rating_plan_derived": bf.CountGLM("few ~ size").fit(derived).plan(),
        "rating_plan_cover": bf.MVNB("claims ~ region").fit(read).plan(),
    }


def main():
    folder = Path(__file__).parent / f"v{VERSION}"
    if folder.exists():
        sys.exit(f"{folder.name} exists, and is never written again. A change of format needs a new VERSION.")
    frame = farms()
    panel = bf.Panel(frame, **KEYS)
    fits = {name: model.fit(bf.Panel(frame, **keys_of(name))) for name, model in MODELS.items()}
    fits |= {f"{name}_posterior": MODELS[name].sample(panel, chains=2, draws=50, progress=False) for name in SAMPLED}
    with tempfile.TemporaryDirectory() as scratch:
        fits |= plans(fits, panel, Path(scratch))
    claimants = frame.loc[frame["claims"] > 0, "policy"].unique()
    rated = frame[frame["policy"].isin([*claimants[:3], *frame["policy"].unique()[-2:]])]
    with atomic_folder(folder) as draft:
        rated.to_csv(draft / "synthetic_contracts.csv", index=False)
        for name, fit in fits.items():
            fit.save(draft / f"{name}.json")
        found = {
            name: results(fit, read_rated(draft / "synthetic_contracts.csv", name, fit)) for name, fit in fits.items()
        }
        lines = [f'"{name}": {json.dumps(own)}' for name, own in found.items()]
        (draft / "expected.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    (folder / MANIFEST).unlink()


if __name__ == "__main__":
    main()
