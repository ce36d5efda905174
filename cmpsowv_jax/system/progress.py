"""Progress bars."""

import importlib
import sys
from importlib.util import find_spec
from typing import Any


def bar(total: int, unit: str, shown: bool | None, **options: Any) -> Any:
    """A tqdm bar. With None for `shown`, it shows in a terminal or a notebook."""
    ipython = sys.modules.get("IPython")
    notebook = ipython is not None and hasattr(ipython.get_ipython(), "kernel")
    if shown is None:
        shown = notebook or (sys.stderr is not None and sys.stderr.isatty())
    # Without ipywidgets, tqdm.auto warns in a notebook; the text bar works there too.
    widgets = notebook and find_spec("ipywidgets") is not None
    tqdm = importlib.import_module("tqdm.auto" if widgets else "tqdm").tqdm
    return tqdm(total=total, unit=unit, disable=not shown, **options)
