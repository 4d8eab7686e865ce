"""Number the references that a notebook writes in words.

JupyterLab sees one notebook at a time and no bibliography, so it shows a warning for a citation,
a figure or another chapter's equation. Notebooks therefore give words for it to show instead.
"""

import re

from sphinx.application import Sphinx

_RULES = {
    r"\{(numref|eq|prf:ref)\}`[^`<]+<([\w-]+)>`": r"{\1}`\2`",
    r"\[[^\[\]]+\)\]\(references\.bib#([\w-]+)\)": r"{cite:t}`\1`",
    r"\[[^\[\]]+\]\(references\.bib#([\w-]+)\)": r"{cite:alp}`\1`",
}


def rewrite(app: Sphinx, docname: str, source: list[str]) -> None:
    if str(app.env.doc2path(docname)).endswith(".ipynb"):
        for pattern, role in _RULES.items():
            source[0] = re.sub(pattern, role, source[0])


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("source-read", rewrite)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
