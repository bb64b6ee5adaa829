"""The site that ``make docs`` builds. Its source is the repository, so links work in both."""

from functools import cached_property

from docutils.nodes import SkipNode
from latex2mathml.converter import convert

from electmodels import __version__

project, version = "electmodels", __version__
root_doc = "README"
include_patterns = ["README.md", "docs/**.md", "models/*/README.md", "samplers/README.md"]
exclude_patterns = [".*", "build"]
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 4
myst_enable_extensions = ["dollarmath"]

add_module_names = False
autodoc_default_options = {"members": True, "undoc-members": True}
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
autodoc_typehints = "none"
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = project
html_extra_path = ["index.html"]
html_static_path = html_css_files = ["manual.css"]
html_math_renderer = "mathml"
html_copy_source = html_show_copyright = False

CONTENTS = {
    "Guides": [
        "docs/guides/audit-an-election",
        "docs/guides/explain-vote-choice",
        "docs/guides/measure-strategic-voting",
        "docs/guides/correct-and-map-turnout",
        "docs/guides/position-a-party",
        "docs/guides/fit-your-own-model",
    ],
    "Cards": ["models/*/README", "samplers/README"],
    "Reference": [
        "docs/data",
        "docs/results",
        "docs/engine",
        "docs/batch",
        "docs/api",
        "docs/benchmarks",
        "docs/architecture",
        "docs/compatibility",
    ],
}


def add_contents(app, page, source):
    """The sidebar hangs from the README, which must stay plain Markdown."""
    if page == root_doc:
        for caption, pages in CONTENTS.items():
            options = [":hidden:", ":glob:", f":caption: {caption}"]
            source[0] += "\n".join(["\n```{toctree}", *options, *pages, "```\n"])


def hide_private_fields(app, kind, name, member, options, signature, returns):
    """Only the library builds results and ``Choices``, so their constructors are not shown."""
    if kind == "class" and hasattr(member, "__dataclass_fields__"):
        return "", None
    return None


def skip_bare_fields(app, kind, name, member, is_skipped, options):
    """A class's docstring already describes its fields."""
    is_field = not (callable(member) or isinstance(member, property | cached_property))
    return True if is_field else None


def write_mathml(page, formula):
    """Browsers draw MathML themselves, so the formulas need no network."""
    display = "block" if formula.tagname == "math_block" else "inline"
    page.body.append(convert(formula.astext(), display=display))
    raise SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
    app.connect("source-read", add_contents)
    app.connect("autodoc-process-signature", hide_private_fields)
    app.connect("autodoc-skip-member", skip_bare_fields)
