"""Copy the landing page's stored headline figure to the file that the README shows."""

import base64
from pathlib import Path

import nbformat

BOOK = Path(__file__).parent

if __name__ == "__main__":
    for cell in nbformat.read(BOOK / "index.ipynb", 4).cells:
        if cell.metadata.get("mystnb", {}).get("figure", {}).get("name") == "fig-headline":
            picture = base64.b64decode(cell.outputs[0].data["image/png"])
            (BOOK / "_static" / "headline.png").write_bytes(picture)
