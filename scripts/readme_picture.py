"""Draw the README's picture: the worst cases of its own example."""

import re

import rsim
from scripts import common

readme = (common.ROOT / "README.md").read_text("utf-8")
names: dict[str, rsim.Result] = {}
exec(re.findall(r"```python\n(.*?)```", readme, re.DOTALL)[0], names)
rsim.plots(names["result"])["worst/service"].savefig(common.IMAGES / "worst-cases.png", dpi=110)
