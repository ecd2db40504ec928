"""Names the files of `verify`'s output folder."""

from pp_ebm.verification.design import FILE as DESIGN

DEFAULT = "outputs/check"
TABLE, PAGE, ESTIMATE, METHOD = "plots.csv", "plots.html", "estimate.json", "method.txt"
LAST_TABLE = ".last_table.csv"
"""This copy of the counts that were last estimated from lets a larger sample begin with them."""
TRAINING, REGION = "training", "checked.geojson"
EARLIER = "earlier"
FILES = (DESIGN, TABLE, PAGE, ESTIMATE, METHOD, LAST_TABLE, TRAINING, REGION)
"""These belong to one draw."""
