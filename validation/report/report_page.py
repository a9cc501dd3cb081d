from typing import Any

from validation.report import writing


def write_page(report: Any, path: Any, _: Any, sweep: Any, within: Any) -> None:
    writing.write_page(report, path, sweep, within, None)
