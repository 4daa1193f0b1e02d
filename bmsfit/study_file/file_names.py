"""The files of a folder of results that a report or a warning points to."""

REPORT = "report.html"
DECISION = "decision.html"  # the report without its appendix
PLAN = "plan.json"
UNMATCHED = "unmatched-claims.csv"
PARTED = "levels-parted.csv"
