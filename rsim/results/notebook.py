"""How an outcome shows in a notebook."""

from typing import Any


class Displayed:
    def _repr_html_(self: Any) -> str:
        """The top of its report: the answer, its picture, and how sure it is."""
        from rsim.report.page import fragment

        return fragment(self)
