"""Synthetic books of every shape, each with the truth that the files leave to be found."""

from dataclasses import dataclass
from itertools import pairwise

import pandas as pd

DAY = pd.Timedelta(days=1)
LABELS = {  # of an old scale, from its best level to its worst
    "numbers": [98, 99, 100, 101, 102, 103],
    "named": ["SF 10", "SF 3", "SF 2", "SF 1", "SF 0", "M"],
    "padded": ["001", "002", "003", "004", "010", "020"],
    "percent": ["50%", "65%", "80%", "100%", "125%", "200%"],
    "decimal": [0.5, 0.64, 0.8, 1.0, 1.25, 1.56],
}
ENTRY = 2  # the place of a new policy's level
TIMINGS = {  # the options that read each kind of file, and the extract's date if its rows show it
    "years": ({"period": "year"}, "in 2024"),
    "segments": ({"period": "year", "segments": True}, "in 2024"),
    "cover": ({"period": "year", "segments": True, "contract_start": "begin", "contract_end": "end"}, None),
    "dated": ({"period": "begin", "renewal_months": 12}, "on 2024-06-30"),
}


@dataclass
class Drawn:
    """`rows` has the file's columns, and ``contract``, ``term``, ``ahead`` and ``in_force``, which it does not show."""

    rows: pd.DataFrame
    claims: pd.DataFrame  # one row a claim, with its contract's `row`

    def last_event(self):
        """The last day on which a row began or cover was cancelled, which stands for the date of a written book."""
        rows = self.rows.query("not ahead")
        ends = rows.groupby("policy")["end"].max()
        return max(rows["begin"].max(), ends[ends < ends.max()].max() + DAY)


def draw_book(rng, timing, labels, *, fleets, lapses, ahead, policies=160):
    extract, rows, claims = pd.Timestamp("2024-06-30" if timing == "dated" else "2024-12-31"), [], []
    for policy in range(1, policies + 1):
        is_fleet, first = fleets and rng.random() < 0.2, rng.choice([2020, 2020, 2020, 2021, 2022, 2023, 2024])
        month, day = (rng.integers(1, 13), rng.integers(1, 29)) if timing == "dated" else (1, 1)
        first -= pd.Timestamp(first, month, day) > extract
        own = {"policy": policy, "use": rng.choice(["farm", "private"]), "rate": rng.choice([0.8, 1.0, 1.3])}
        effect, born, place = (
            rng.gamma(1.5, 1 / 1.5),
            rng.integers(1945, 2000),
            rng.integers(6) if first == 2020 else ENTRY,
        )
        region, size, mine, in_force = rng.choice(["east", "north", "west"]), 3 if is_fleet else 1, [], True
        for year in range(first, 2026):
            begin, renewal = pd.Timestamp(year, month, day), pd.Timestamp(year + 1, month, day)
            size = max(size + rng.integers(-1, 2), 1) if is_fleet else 1
            contract = own | {"year": year, "contract": year, "age": year - born, "level": labels[place], "term": size}
            contract["premium"] = round(400 * size * own["rate"] * (0.7 + 0.15 * place) * rng.uniform(0.9, 1.1), 2)
            if begin > extract:
                if ahead and policy % 60 == 0:
                    booked = {"begin": begin, "end": renewal - DAY, "exposure": size * rng.integers(2), "ahead": True}
                    mine.append(contract | booked | {"region": region})
                break
            cuts = [begin, min(renewal, extract + DAY)]
            if timing != "dated" and year == first and not is_fleet and rng.random() < 0.3:
                cuts[0] += int(rng.integers(30, 300)) * DAY  # it joins within the year
            leaves = lapses and rng.random() < 0.08
            if leaves and timing in ("cover", "dated") and not is_fleet and (cuts[1] - cuts[0]).days > 90:
                cuts[1] -= int(rng.integers(40, (cuts[1] - cuts[0]).days - 30)) * DAY  # and so cancels
                in_force = False
            if timing != "years" and (cuts[1] - cuts[0]).days > 60 and rng.random() < 0.2:
                cuts.insert(1, cuts[0] + int(rng.integers(20, (cuts[1] - cuts[0]).days - 20)) * DAY)
            at_fault = 0
            for number, (start, stop) in enumerate(pairwise(cuts)):
                region = rng.choice(["east", "north", "west"]) if number else region
                exposure = size * (stop - start).days / (renewal - begin).days
                mine.append(contract | {"region": region, "begin": start, "end": stop - DAY, "exposure": exposure})
                for _ in range(rng.poisson(0.35 * exposure * own["rate"] * effect * (1.3 if region == "north" else 1))):
                    claim = {"policy": policy, "day": start + int(rng.integers((stop - start).days)) * DAY}
                    claim |= {"at_fault": int(rng.random() < 0.8), "amount": round(rng.gamma(2, 600) + 1, 2)}
                    claims.append(claim | {"row": len(rows) + len(mine) - 1})
                    at_fault += claim["at_fault"]
            place = min(place + 2 * at_fault, 5) if at_fault else max(place - 1, 0)
            if leaves and (renewal <= extract or not in_force):
                in_force = False
                break
        rows += [{"ahead": False} | row | {"in_force": in_force} for row in mine]
    if ahead:  # a new policy that starts six weeks after the extract
        start = extract + 45 * DAY
        rows.append(rows[-1] | {"policy": 9999, "year": start.year, "begin": start, "end": start + 300 * DAY})
        rows[-1] |= {"exposure": 0.0, "level": labels[ENTRY], "ahead": True, "in_force": False}
    return Drawn(pd.DataFrame(rows), pd.DataFrame(claims))
