"""Settings of the documentation site: ``sphinx-build -c docs . site``."""

import inspect
import textwrap

from numpydoc.docscrape_sphinx import SphinxDocString

import qpe_xr as qx
from qpe_xr._precipitation.products.accessor import RainAccessor
from qpe_xr._prepare import QualityAccessor

project, release = "qpe_xr", qx.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "numpydoc"]
root_doc = "index"
include_patterns = ["*.md", "docs/*.md", "docs/*.rst", "notebooks/*.ipynb", "data-samples/*.md"]
html_theme, html_title, html_show_copyright = "furo", "qpe_xr", False
nb_execution_mode, myst_heading_anchors = "off", 3
myst_update_mathjax, autodoc_typehints, numpydoc_show_class_members = False, "none", False


def _fill_reference(app, name, source):
    """Lists every public call, so that the reference cannot miss one."""
    if name != "docs/reference":
        return
    for module in (qx, qx.batch, qx.plot, qx.report, qx.samples, qx.verification):
        title = module.__name__
        source[0] += f"\n{title}\n{'-' * len(title)}\n\n"
        for key in module.__all__:
            kind = "function" if inspect.isfunction(getattr(module, key)) else "class"
            if callable(getattr(module, key)):
                source[0] += f".. auto{kind}:: {title}.{key}\n"
    for title, accessor in (("qi", QualityAccessor), ("qprec", RainAccessor)):
        source[0] += f"\nThe {title} accessor\n{'-' * (len(title) + 13)}\n\n"
        for key in (key for key in vars(accessor) if key[0] != "_"):
            method = getattr(accessor(None), key)
            arguments = inspect.signature(method).parameters.values()
            plain = inspect.Signature([one.replace(annotation=one.empty) for one in arguments])
            text = textwrap.indent(str(SphinxDocString(inspect.getdoc(method))), "   ")
            source[0] += f".. py:method:: {title}.{key}{plain}\n\n{text}\n"


def setup(app):
    app.connect("source-read", _fill_reference)
