"""The random-effect models worked out contract by contract, on a fine fixed grid, from SciPy's densities."""

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import logsumexp
from statsmodels.distributions.copula.api import FrankCopula

import bmsfit as bf

TERMS = "zone + size"
MODELS = {
    "mvnb": bf.MVNB(f"n ~ {TERMS}"),
    "lognormal": bf.PoissonLognormal(f"n ~ {TERMS}"),
    **{
        copula: bf.FrequencySeverity(f"n ~ {TERMS}", f"cost ~ {TERMS}", copula=copula)
        for copula in ("gaussian", "frank", "independent")
    },
}
SCORES = np.linspace(-7.5, 7.5, 201)


def make_frame(seed=0, policies=60, rate=0.7, sd=(0.7, 0.6), rho=-0.5):
    """Synthetic contracts with gaps, partial exposure and covariates that change, in no order."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {"policy": np.repeat(np.arange(policies), 4), "year": np.tile(np.arange(2001, 2005), policies)}
    )
    owner, rows = frame["policy"].to_numpy(), len(frame)
    frame["zone"] = np.where((rng.random(policies) < 0.5)[owner] ^ (rng.random(rows) < 0.15), "town", "farm")
    frame["size"] = 3 + rng.normal(size=policies)[owner] + 0.3 * rng.normal(size=rows)
    frame["expo"] = rng.choice([0.3, 1.0, 1.0], rows)
    z = rng.multivariate_normal([0, 0], [[1, rho], [rho, 1]], policies)[owner] * sd - np.square(sd) / 2
    linear = 0.4 * (frame["zone"] == "town") + 0.3 * (frame["size"] - 3)
    frame["n"] = rng.poisson(rate * frame["expo"] * np.exp(linear + z[:, 0]))
    frame["cost"] = rng.gamma(1.5 * frame["n"], np.exp(6 - linear + z[:, 1]) / 1.5)
    return frame.sample(frac=0.9, random_state=seed)


def as_panel(frame):
    return bf.Panel(frame, id="policy", period="year", exposure="expo")


class Grid:
    """The frequency effect runs down the rows of a grid, and the severity effect across."""

    def __init__(self, params):
        self.params, self.joint = params, "shape" in params
        z = SCORES[:, None]
        self.severity, self.log_prior = np.ones((1, 1)), stats.norm.logpdf(z)
        if "nu" in params:
            law = stats.gamma(params["nu"], scale=1 / params["nu"])
            self.frequency = np.where(z < 0, law.ppf(stats.norm.cdf(z)), law.isf(stats.norm.sf(z)))
        else:
            variance = params["sigma2_frequency" if self.joint else "sigma2"]
            self.frequency = np.exp(np.sqrt(variance) * z - variance / 2)
        if self.joint:
            self.severity = np.exp(np.sqrt(params["sigma2_severity"]) * z.T - params["sigma2_severity"] / 2)
            pairs, rho = np.stack(np.broadcast_arrays(z, z.T), axis=-1), params.get("rho", 0)
            self.log_prior = stats.multivariate_normal(cov=[[1, rho], [rho, 1]]).logpdf(pairs)
            if "theta" in params:
                density = FrankCopula(params["theta"]).pdf(stats.norm.cdf(pairs).reshape(-1, 2))
                self.log_prior += np.log(density).reshape(len(z), -1)
        self.log_prior = self.log_prior - logsumexp(self.log_prior)

    def mean(self, rows, part="frequency"):
        b = self.params.filter(like=f"{part}.").to_numpy() if self.joint else self.params.to_numpy()
        return np.exp(b[0] + b[1] * (rows["zone"].to_numpy() == "town") + b[2] * rows["size"].to_numpy())

    def log_densities(self, rows):
        """Of each contract's count at each frequency effect, and of its amount at each severity effect."""
        n, means = rows["n"].to_numpy(), self.mean(rows) * rows["expo"].to_numpy() * self.frequency
        amounts = np.zeros((self.severity.size, len(rows)))
        if self.joint:
            shape, scale = self.params["shape"], self.mean(rows, "severity")[n > 0] * self.severity.T
            amounts[:, n > 0] = stats.gamma.logpdf(
                rows["cost"].to_numpy()[n > 0], n[n > 0] * shape, scale=scale / shape
            )
        return stats.poisson.logpmf(n, means), amounts

    def log_joint(self, rows):
        """The log probability of each node together with one policy's `rows`."""
        counts, amounts = self.log_densities(rows)
        return self.log_prior + counts.sum(axis=1)[:, None] + amounts.sum(axis=1)

    def by_policy(self, frame):
        counts, amounts = (
            pd.DataFrame(logs.T).groupby(frame["policy"].to_numpy()).sum() for logs in self.log_densities(frame)
        )
        return np.log((np.exp(counts) @ np.exp(self.log_prior) * np.exp(amounts)).sum(axis=1))

    def expect(self, rows, values):
        log_joint = self.log_joint(rows)
        return float((np.exp(log_joint - logsumexp(log_joint)) * values).sum())


def by_rate_frame(seed=0, policies=150):
    """Synthetic contracts in segments, with an outside tariff, and some first contracts with no exposure."""
    rng = np.random.default_rng(seed)
    frame = make_frame(seed, policies)
    extra = frame.sample(frac=0.3, random_state=seed)
    frame.loc[extra.index, "expo"] *= 0.8
    frame = pd.concat([frame, extra.assign(size=extra["size"] + 1, expo=0.2)], ignore_index=True)
    frame["tariff"] = rng.choice([0.2, 0.6, 1.8], policies)[frame["policy"]] * rng.choice([1, 1, 1.2], len(frame))
    frame.loc[(frame["policy"] % 10 == 0) & (frame["year"] == 2001), "expo"] = 0.0
    rows = by_rate_rows(frame, [-0.9, 0.4, 0.3])
    variance = 0.5 * rows.groupby("policy")["first_rate"].first() ** -0.6
    effect = pd.Series(rng.gamma(1 / variance, variance), variance.index)
    return frame.assign(n=rng.poisson(rows["mean"] * frame["policy"].map(effect)))


def by_rate_rows(frame, values):
    """Each row's a priori ``mean``, and the ``first_rate`` of its policy."""
    rate = frame["tariff"] * np.exp(values[0] + values[1] * (frame["zone"] == "town") + values[2] * frame["size"])
    rows = frame.assign(mean=rate * frame["expo"])
    first = rows[rows["expo"] > 0].groupby(["policy", "year"])[["mean", "expo"]].sum().groupby("policy").first()
    return rows.assign(first_rate=rows["policy"].map(first["mean"] / first["expo"]))


def by_rate_law(name, values, rates):
    """Nodes and log weights, each (policies, nodes), of the trapezium rule in the log effect."""
    variance = (values[-2] if name == "sigma2" else 1 / values[-2]) * rates[:, None] ** values[-1]
    x = np.arange(-90, 7, 0.1) if name == "nu" else np.arange(-16, 12, 0.05)
    logs = (x - np.exp(x)) / variance if name == "nu" else -((x + variance / 2) ** 2) / (2 * variance)
    return np.broadcast_to(np.exp(x), logs.shape), logs - logsumexp(logs, axis=1, keepdims=True)


def by_rate_policies(frame, name):
    """From the parameters to each policy's log-likelihood, against claims that fall on segments by exposure alone."""
    contracts = frame.query("expo > 0").groupby(["policy", "year"])[["n", "expo"]]
    by_chance = contracts.apply(
        lambda c: stats.multinomial.logpmf(c["n"].values, c["n"].sum(), c["expo"].values / c["expo"].sum())
    )
    by_chance = by_chance.groupby("policy").sum().to_numpy()

    def by_policy(values):
        rows = by_rate_rows(frame, values).query("expo > 0")
        rows["outside"] = stats.poisson.logpmf(rows["n"], rows["mean"]) + rows["mean"]
        own = rows.groupby("policy").agg({"n": "sum", "mean": "sum", "outside": "sum", "first_rate": "first"})
        theta, logs = by_rate_law(name, values, own["first_rate"].to_numpy())
        inside = logs + own[["n"]].to_numpy() * np.log(theta) - own[["mean"]].to_numpy() * theta
        return own["outside"].to_numpy() + logsumexp(inside, axis=1) - by_chance

    return by_policy


def split(frame, seed):
    """The same contracts in up to three segments each, in no order. ``contract`` is the label of the original row."""
    rng = np.random.default_rng(seed)
    shares = rng.dirichlet(np.ones(3), len(frame)) * (rng.random((len(frame), 3)) < [1, 0.5, 0.3])
    shares /= shares.sum(axis=1, keepdims=True)
    claims = rng.multinomial(frame["n"].to_numpy(), shares)
    rows = frame.loc[frame.index.repeat(3)].rename_axis("contract").reset_index()
    cost = rows["cost"] * claims.ravel() / rows["n"].clip(lower=1)
    rows = rows.assign(expo=rows["expo"] * shares.ravel(), n=claims.ravel(), cost=cost)
    return rows[(shares.ravel() > 0) | (rng.random(len(rows)) < 0.1)].sample(frac=1, random_state=seed)
