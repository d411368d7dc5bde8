"""For MkDocs: the option tables come from the declarations, and the first page from the README."""

import re
from pathlib import Path

import pyomo.environ as pyo
from pyomo.common.config import ConfigDict
from pyomo.contrib.solver.common.config import SolverConfig
from pyomo.contrib.solver.common.factory import SolverFactory

from pyomo_rcf.fixing.status import REASONS


def _options(config, skipped=()):
    lines = ["| option | default | meaning |", "|---|---|---|"]
    for name in config:
        option = config.get(name)
        if name not in skipped:
            default = "none" if isinstance(option, ConfigDict) else f"`{option.value()!r}`"
            meaning = re.sub(r"([|*])", r"\\\1", option._description)
            lines.append(f"| `{name}` | {default} | {meaning} |")
    return "\n".join(lines)


def on_page_markdown(markdown, **_):
    if "<!-- readme -->" in markdown:
        readme = (Path(__file__).parent.parent / "README.md").read_text("utf-8")
        # The site holds docs/ alone, so a link to another file becomes its path.
        readme = re.sub(r"\[([^\]]+)\]\((?!docs/|https:|#)(.*?)\)", r"\1 (`\2`)", readme)
        return readme.replace("](docs/", "](")
    statuses = [f"| `{status}` | {reason} |" for status, reason in REASONS.items()]
    for marker, text in {
        "options: rcf.fix": _options(pyo.TransformationFactory("rcf.fix").CONFIG),
        "options: rcf": _options(SolverFactory("rcf").CONFIG, SolverConfig()),
        "statuses": "\n".join(["| status | meaning |", "|---|---|", *statuses]),
    }.items():
        markdown = markdown.replace(f"<!-- {marker} -->", text)
    return markdown
