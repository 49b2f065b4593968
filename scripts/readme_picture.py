"""Draw the pictures of the README and of docs/decisions.md."""

import re

import rsim
from scripts import common

staffing = common.ROOT / "rsim" / "examples" / "staffing" / "problem.toml"
found = rsim.tipping_point(staffing, 20, side="upper", seed=1)
rsim.plots(found)["curve"].savefig(common.IMAGES / "tipping-point.png", dpi=110)

readme = (common.ROOT / "README.md").read_text("utf-8")
if "worst-cases.png" in readme:
    blocks = re.findall(r"```python\n(.*?)```", readme, re.DOTALL)
    names: dict[str, rsim.Result] = {}
    exec(next(block for block in blocks if "result = rsim.bounds" in block), names)
    figure = rsim.plots(names["result"])["worst/service"]
    figure.savefig(common.IMAGES / "worst-cases.png", dpi=110)
