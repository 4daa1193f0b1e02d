"""Prices policies from exported rating tables alone, by the procedure of docs/rating-tables.md.

It stands for an insurer's own system, so it must never import bmsfit.
"""

import ast
import functools
import operator
import re
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.interpolate import RegularGridInterpolator
from scipy.special import logsumexp, ndtr


def price(folder, frame, *, id, period, exposure, contract, renewal, term=None, today=None, modifier="formula"):
    """By policy, in order of first appearance: the ``level`` if there is a scale, ``relativity`` and ``premium``.

    `folder` holds the CSV files, or is the workbook. `frame` holds all the rows of the policies in force, in any order.
    `id` names one column or several. `exposure` names each row's own, or is None for 1. `contract` names a column that
    numbers a policy's contracts in order, and `term` one with the exposure of the row's full contract (None for 1).
    `today` gives each policy's premium today, where a cap is measured from a tariff that the files do not hold.
    `modifier` is "formula" or "table". The table gives NaN beyond its ends.

    A level is given as a number where its label is a plain one and none is padded, and otherwise as its text.
    """
    ids = [id] if isinstance(id, str) else list(id)
    frame = frame.reset_index(drop=True)
    rows = pd.DataFrame(
        {
            "policy": frame.groupby(ids, sort=False, observed=True).ngroup(),
            "contract": frame[contract],
            "period": frame[period],
            "exposure": 1.0 if exposure is None else frame[exposure].astype(float),
            "term": 1.0 if term is None else frame[term].astype(float),
        }
    ).sort_values(["policy", "contract", "period"], kind="stable")
    frame, rows = frame.loc[rows.index].reset_index(drop=True), rows.reset_index(drop=True)
    rows["present"] = rows["contract"] == rows.groupby("policy")["contract"].transform("max")
    rows["last"] = ~rows["policy"].duplicated(keep="last")
    index = frame[rows["last"]].set_index(ids).index
    today = None if today is None else today.reindex(index).to_numpy(float)
    return pd.DataFrame(_price(read(folder), frame, rows, renewal, today, modifier), index)


def read(path):
    """The tables, with every cell as text, so that 007 and NA stay what they are."""
    path = Path(path)
    if path.suffix == ".xlsx":
        return pd.read_excel(path, sheet_name=None, engine="openpyxl", dtype=str, na_filter=False)
    tables = {file.stem: pd.read_csv(file, dtype=str, na_filter=False) for file in path.glob("*.csv")}
    if "apostrophe" in set(tables["base"]["item"]):
        plain = functools.partial(re.sub, r"^'(?='*\s*[-=+@])", "")
        return {name: table.map(plain).rename(columns=plain) for name, table in tables.items()}
    return tables


def _price(tables, frame, rows, renewal, today, modifier):
    base = dict(zip(tables["base"]["item"], tables["base"]["value"], strict=True))
    for item, value in base.items():
        if item.startswith("fill_missing[") and (name := item[13:-1]) in frame and frame[name].hasnans:
            frame = frame.assign(**{name: frame[name].fillna(_label(value))})
    last, counted = frame[rows["last"]], renewal | ~rows["present"]
    term, parts = rows["term"][rows["last"]].to_numpy(), multipliers(tables, last)
    result = {"relativity": np.ones(len(last))}
    if "rules" in tables:
        levels, padded = _levels(tables, base, frame, rows, counted), tables["rules"]["level"].str.match(r"0\d").any()
        rates = (
            float(base.get("base_frequency", 1)) * parts["frequency"] * term ** float(base.get("rate_by_contract", 0))
        )
        result = {
            "level": levels if padded else [*map(_label, levels)],
            "relativity": _relativities(tables["relativities"], levels, rates),
        }
    elif "modifier" in tables:
        record = _record(tables, base, frame, rows, counted)
        prior = _priors(tables["prior"], base, frame, rows) if "prior" in tables else 1.0
        record = record.assign(expected=record["expected"] * prior, first_rate=record["first_rate"] * prior)
        found = by_formula(base, record) if modifier == "formula" else by_table(tables, record)
        result["relativity"] = (prior * found) ** (1 + float(base.get("elasticity", 0)))

    premium = float(base["base_rate"]) * term * parts["frequency"] * parts["severity"] * result["relativity"]
    premium = (premium + float(base.get("expenses", 0))) / (1 - float(base.get("commission", 0)))
    premium = np.maximum(premium, float(base.get("minimum_premium", 0)))
    if "cap_fall" in base:
        if "cap_column" in base:
            today = _paid(base, frame, rows, renewal)
        elif today is None:
            old = {name.removeprefix("today-"): table for name, table in tables.items() if name.startswith("today-")}
            today = _price(old, frame, rows, renewal, None, modifier)["premium"]
        if "cap_joined_by" in base:
            first, limit = rows.groupby("policy")["period"].min(), base["cap_joined_by"]
            if limit.isdecimal():
                first, limit = first.dt.year if first.dtype.kind == "M" else first, int(limit)
            today = np.where(first > limit, np.nan, today)
        held = np.clip(premium, today * (1 - float(base["cap_fall"])), today * (1 + float(base["cap_rise"])))
        premium = np.where(np.isnan(today), premium, held)
    return result | {"premium": premium}


# The factors.


def multipliers(tables, frame):
    """The product of each row's frequency factors, and that of its severity factors."""
    parts = {"frequency": np.ones(len(frame)), "severity": np.ones(len(frame))}
    for factor in tables["factors"].itertuples():
        table = tables[factor.table]
        keys = [name for name in table if name not in ("multiplier", factor.interpolate)]
        cells = list(zip(*(table[key] for key in keys), strict=True)) or [()] * len(table)
        wanted = list(zip(*(_as_listed(_key(key, frame), table[key]) for key in keys), strict=True)) or [()] * len(
            frame
        )
        logs = np.log(_numbers(table["multiplier"]))
        if factor.interpolate:
            points, values = _numbers(table[factor.interpolate]), _column(frame, factor.interpolate).to_numpy(float)
            found = np.full(len(frame), np.nan)
            for cell in set(wanted):
                listed, own = (np.array([each == cell for each in side]) for side in (cells, wanted))
                found[own] = np.interp(values[own], points[listed], logs[listed])
        else:
            by_cell = dict(zip(cells, logs, strict=True))
            found = np.array([by_cell[cell] for cell in wanted])
        parts[factor.part] *= np.exp(found) ** (_number(evaluate(factor.power, frame)) if factor.power else 1)
    return parts


def _key(heading, frame):
    return _column(frame, heading) if _name(frame, heading) else pd.Series(evaluate(heading, frame))


def _as_listed(values, listed):
    """Each value as the table writes it. Text must match exactly, and a number to 15 digits."""
    texts = set(listed)
    spellings = {"True": 1.0, "False": 0.0}
    by_number = {f"{spellings.get(text, _spelt(text)):.15g}": text for text in texts}
    if values.dtype.kind in "mM":
        values = values.astype(str)
    elif values.dtype == np.float32:
        values = values.astype(str).astype(float)
    return [
        str(value) if str(value) in texts or isinstance(value, str) else by_number.get(f"{value:.15g}", str(value))
        for value in values
    ]


def _name(frame, name):
    return name if name in frame else next((own for own in frame if str(own).casefold() == name.casefold()), None)


def _column(frame, name):
    return frame[_name(frame, name)]


def _numbers(texts):
    return np.array([float(text) for text in texts])


def _number(value):
    value = np.asarray(value)
    if value.dtype.kind in "mM":
        return (value - np.datetime64(0, "D") if value.dtype.kind == "M" else value) / np.timedelta64(1, "D")
    return value.astype(float)


_ARITHMETIC = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
}
_COMPARISONS = {
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.In: lambda value, among: pd.Series(value).isin(among).to_numpy(),
    ast.NotIn: lambda value, among: ~pd.Series(value).isin(among).to_numpy(),
}
_FUNCTIONS = {
    "I": lambda value: value,
    "where": np.where,
    "isin": _COMPARISONS[ast.In],
    "log": lambda value, base=np.e: np.log(_number(value)) / np.log(base),
    "round": lambda value, digits=0, decimals=0: np.round(_number(value), digits or decimals),
    "minimum": lambda *values: functools.reduce(np.minimum, map(_number, values)),
    "maximum": lambda *values: functools.reduce(np.maximum, map(_number, values)),
}


def evaluate(text, frame):
    """An expression of the tables, on each row."""
    quoted = re.findall(r"`([^`]*)`", text)
    names = {f"column_{place}_": name for place, name in enumerate(quoted)}
    text = re.sub(r"`([^`]*)`", lambda found: f"column_{quoted.index(found[1])}_", text)

    def compare(sign, left, right):
        if isinstance(right, str) and np.asarray(left).dtype.kind == "M":
            right = np.datetime64(right)
        elif isinstance(right, int | float) and np.asarray(left).dtype.kind in "mM":
            left = _number(left)
        return _COMPARISONS[type(sign)](left, right)

    def value(node):
        match node:
            case ast.Constant(constant):
                return constant
            case ast.Name(name) | ast.Call(ast.Name("Q"), [ast.Constant(name)]):
                return _column(frame, names.get(name, name)).to_numpy()
            case ast.Attribute(_, name):
                return getattr(np, name)
            case ast.List(parts) | ast.Tuple(parts):
                return [*map(value, parts)]
            case ast.Call(function, arguments, keywords):
                name = ast.unparse(function).removeprefix("np.")
                first, *others = map(value, arguments)
                first = first if name in _FUNCTIONS else _number(first)
                function = _FUNCTIONS.get(name) or getattr(np, name)
                return function(first, *others, **{word.arg: value(word.value) for word in keywords})
            case ast.Compare(first, signs, others):
                sides = [*map(value, (first, *others))]
                return np.all([*map(compare, signs, sides, sides[1:])], axis=0)
            case ast.BoolOp(ast.And(), [*parts]):
                return np.all([*map(value, parts)], axis=0)
            case ast.BoolOp(ast.Or(), [*parts]):
                return np.any([*map(value, parts)], axis=0)
            case ast.BinOp(left, ast.BitAnd() | ast.BitOr() as sign, right):
                return (np.logical_and if isinstance(sign, ast.BitAnd) else np.logical_or)(value(left), value(right))
            case ast.BinOp(left, sign, right):
                return _ARITHMETIC[type(sign)](_number(value(left)), _number(value(right)))
            case ast.UnaryOp(ast.Not() | ast.Invert(), part):
                return np.logical_not(value(part))
            case ast.UnaryOp(sign, part):
                return _number(value(part)) * (-1 if isinstance(sign, ast.USub) else 1)
        raise ValueError(f"{ast.unparse(node)} is not in the manual")

    return np.broadcast_to(value(ast.parse(text, mode="eval").body), len(frame))


# A scale.


def _label(text):
    if not re.fullmatch(r"-?(0|[1-9]\d*)(\.\d+)?", text):
        return text
    return int(float(text)) if float(text).is_integer() else float(text)


def _spelt(label, percent=100):
    """The number that a label spells, or NaN."""
    text = str(label).strip().replace(",", ".")
    try:
        return float(text.removesuffix("%")) / (percent if text.endswith("%") else 1)
    except ValueError:
        return np.nan


def _find(value, labels):
    """The place of the label that `value` names, or None."""
    readings = [str, lambda text: "".join(str(text).casefold().split())]
    readings += [lambda text, percent=percent: round(_spelt(text, percent), 12) for percent in (100, 1)]
    for reading in readings:
        for place, label in enumerate(labels):
            if reading(label) == reading(value):
                return place
    return None


def _nearest(value, labels):
    """The place of the nearest number, or of the lower of two."""
    numbers = np.array([_spelt(label) for label in labels])
    assert not np.isnan(_spelt(value)), f"the tables have no level {value!r}"
    return np.lexsort((numbers, np.round(np.abs(numbers - _spelt(value)), 12)))[0]


def _levels(tables, base, frame, rows, counted):
    rules = tables["rules"]
    levels, states = list(rules["level"]), list(rules["state" if "state" in rules else "level"])
    state_of = functools.cache(lambda label: _find(label, states))
    moves = [[state_of(label) for label in row] for row in rules.filter(regex=r"^\d").to_numpy()]
    entry = [*rules["entry"]].index("True") if "entry" in rules else None

    @functools.cache
    def first_state(held):
        if "conversion" in tables:
            old = list(tables["conversion"]["start"])
            place = _find(held, old)
            held = tables["conversion"]["level"][_nearest(held, old) if place is None else place]
        if (place := _find(held, states + levels)) is None:
            place = len(states) + _nearest(held, levels)
        if place >= len(states) and entry is not None and levels[place - len(states)] == levels[entry]:
            return entry
        return place % len(states)

    scope = [re.fullmatch(r"(?:(\d+) \* )?(.*)", part).groups() for part in base["scope"].split(" + ")]
    given = _column(frame, base["start"]).astype(object) if "start" in base else pd.Series(np.nan, frame.index)
    rows = rows.assign(
        claims=sum(int(points or 1) * _column(frame, name).astype(float).fillna(0) for points, name in scope),
        held=given.mask(given.astype(str).str.strip() == ""),
        counted=counted,
        since=_column(frame, base["claim_free_from"]) if base.get("claim_free_from") else rows["period"],
    )
    totals = {"claims": "sum", "held": "first", "counted": "first", "period": "first", "since": "first"}
    contracts, found = rows.groupby(["policy", "contract"]).agg(totals).reset_index(), []
    by_policy = {}
    for each in contracts.itertuples():
        by_policy.setdefault(each.policy, []).append(each)
    for own in by_policy.values():
        known, free_years = _history(base, own)
        state = entry if pd.isna(own[0].held) else first_state(own[0].held)
        for claims in [0] * free_years * pd.isna(own[0].held) + [int(each.claims) for each in known if each.counted]:
            state = moves[state][min(claims, len(moves[state]) - 1)]
        found.append(levels[state])
    return found


def _history(base, contracts):
    """One policy's contracts that count, and its claim-free steps before them."""

    def year(period):
        return period.year if isinstance(period, pd.Timestamp) else int(period)

    known, begin, before_rating = contracts, year(contracts[0].period), 0
    if "rating_from" in base:
        dated, text = isinstance(contracts[0].period, pd.Timestamp), base["rating_from"]
        rating = pd.Timestamp(text.removesuffix(".0")) if dated else int(float(text))
        earlier = [year(each.period) for each in contracts if each.period < rating]
        before_rating = max(year(rating) - begin, 0) + (year(rating) in earlier)
        if "history_years" in base:
            years = int(float(base["history_years"]))
            known = [
                each for each in contracts if each.period >= rating - (pd.DateOffset(years=years) if dated else years)
            ]
            if left_out := contracts[: len(contracts) - len(known)]:
                begin, before_rating = max(year(rating) - years, year(left_out[-1].period) + 1), years
    if "claim_free_from" not in base or pd.isna(contracts[0].since):
        return known, 0
    return known, int(max(min(begin - year(contracts[0].since), float(base.get("horizon", "inf")) - before_rating), 0))


def _relativities(table, levels, rates):
    found, levels = np.empty(len(levels)), np.array(levels)
    for level in set(levels):
        own = table[table["level"] == table["level"][_find(level, table["level"])]]
        knots = np.log(_numbers(own["rate"])) if "rate" in own else [0]
        found[levels == level] = np.interp(np.log(rates[levels == level]), knots, np.log(_numbers(own["relativity"])))
    return np.exp(found)


# A random effect.


def _priors(table, base, frame, rows):
    """By policy, the prior of the level at its first row."""
    labels, priors = list(table["start"]), table["prior"].astype(float).to_numpy()

    def prior(held):
        place = _find("(empty)" if pd.isna(held) or not str(held).strip() else held, labels)
        return priors[_nearest(held, labels) if place is None else place]

    first = rows["contract"] == rows["contract"].groupby(rows["policy"]).transform("min")
    held = _column(frame, base["start"]).astype(object).where(first).groupby(rows["policy"]).first()
    return np.array([prior(own) for own in held])


def _record(tables, base, frame, rows, counted):
    """By policy: claims, expected, first_rate and cost_ratio."""
    used = (rows["exposure"] > 0) | rows["last"]
    parts = {part: pd.Series(own, rows.index[used]) for part, own in multipliers(tables, frame[used]).items()}
    rate = (float(base["base_frequency"]) * parts["frequency"]).reindex(rows.index, fill_value=0)
    claims, expected = _column(frame, base["scope"]).astype(float), rate * rows["exposure"]

    def total(values, taken=counted):
        return values.where(taken, 0).groupby(rows["policy"]).sum()

    first = rows["contract"] == rows["contract"].where(rows["exposure"] > 0).groupby(rows["policy"]).transform("min")
    first_rate = total(expected, first) / total(rows["exposure"], first)
    record = {
        "claims": total(claims),
        "expected": total(expected),
        "first_rate": first_rate.fillna(total(rate, rows["last"])),
    }
    if "amount" in base:
        amounts = np.minimum(_column(frame, base["amount"]), claims * float(base.get("large_loss", 1e300)))
        sizes = (float(base["base_severity"]) * parts["severity"]).reindex(rows.index, fill_value=1)
        record["cost_ratio"] = (total(amounts / sizes) / record["claims"]).fillna(1)
    return pd.DataFrame(record)


def by_formula(base, record):
    claims, expected = record["claims"].to_numpy(), record["expected"].to_numpy()
    if base["modifier"] == "frequency and severity":
        joint = functools.cache(_joint(base))
        return np.array([*map(joint, claims, expected, record["cost_ratio"])])
    variance = np.full(len(record), 1 / float(base["nu"]) if base["modifier"] == "gamma" else float(base["sigma2"]))
    if "variance_power" in base:
        variance *= record["first_rate"].to_numpy() ** float(base["variance_power"])
        variance = np.minimum(variance, float(base["largest_variance"]))
    if base["modifier"] == "gamma":
        return (1 + variance * claims) / (1 + variance * expected)
    z = np.linspace(-12, 14, 1301)
    log_r = np.sqrt(variance)[:, None] * z - variance[:, None] / 2
    log_w = claims[:, None] * log_r - expected[:, None] * np.exp(log_r) - z**2 / 2
    return np.exp(logsumexp(log_w + log_r, axis=1) - logsumexp(log_w, axis=1))


def _joint(base):
    shape, first, second = (float(base[name]) for name in ("shape", "sigma2_frequency", "sigma2_severity"))
    rho, theta = float(base.get("rho", 0)), float(base.get("theta", 0))
    z1, own = np.linspace(-10, 10, 201)[:, None], np.linspace(-10, 10, 201)
    log_density = -(z1**2 + own**2) / 2
    if theta:
        u, v = ndtr(z1), ndtr(own)
        log_density -= theta * (u + v) + np.log((-np.expm1(-theta) - np.expm1(-theta * u) * np.expm1(-theta * v)) ** 2)
    log_r = np.sqrt(first) * z1 - first / 2
    log_s = np.sqrt(second) * (rho * z1 + np.sqrt(1 - rho**2) * own) - second / 2
    r, s = np.exp(log_r), np.exp(log_s)

    def modifier(claims, expected, cost_ratio):
        log_w = log_density + (claims * log_r - expected * r) - shape * claims * (log_s + cost_ratio / s)
        w = np.exp(log_w - log_w.max())
        return (w * r * s).sum() / w.sum()

    return modifier


def by_table(tables, record):
    table = tables["modifier"].astype(float)
    keys = list(table.columns.drop(["claims", "modifier"]))
    found = np.where(record["expected"] == 0, table["modifier"][0], np.nan)
    for claims, own in table[table["expected"] > 0].sort_values(keys).groupby("claims"):
        axes = [np.log(own[key].unique()) for key in keys]
        logs = np.log(own["modifier"].to_numpy()).reshape([len(axis) for axis in axes])
        if (taken := ((record["claims"] == claims) & (record["expected"] > 0)).to_numpy()).any():
            found[taken] = np.exp(RegularGridInterpolator(axes, logs, bounds_error=False)(np.log(record[keys][taken])))
    return found


# The cap.


def _paid(base, frame, rows, renewal):
    """Each policy's premium today, or NaN for a new customer."""
    paid = _column(frame, base["cap_column"]).astype(float) if _name(frame, base["cap_column"]) else np.nan
    paid = paid * (rows["term"] / rows["exposure"] if float(base["cap_earned"]) else pd.Series(1.0, rows.index))
    today = paid[rows["last"]].to_numpy().copy()
    if not renewal:
        before = rows["policy"][~rows["present"]].drop_duplicates(keep="last")
        growth = rows["term"][rows["last"]].to_numpy()[before] / rows["term"][before.index]
        today[before] = np.where(np.isnan(today[before]), paid[before.index] * growth, today[before])
    return today
