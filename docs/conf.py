"""Sphinx's settings for this manual. `make docs` builds it."""

import inspect
import re

import koral

project, version, copyright = "koral", koral.__version__, "the koral developers"
extensions = ["myst_parser", "sphinx.ext.autodoc"]
html_theme, html_title = "furo", "koral"
myst_heading_anchors = 3
myst_fence_as_directive = ["math"]  # GitHub renders these fences too
highlight_language = "none"
default_role = "literal"
autodoc_default_options = {
    "members": True,
    "inherited-members": "tuple, BaseException, Sequence, Mapping",
}
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
autodoc_typehints = "none"
maximum_signature_line_length = 120
toc_object_entries_show_parents = "hide"

# A problem's signature lists more arguments than its source, from which Sphinx would take defaults.
for problem in vars(koral.problems).values():
    if inspect.isfunction(problem):
        vars(problem).pop("__wrapped__", None)

ARGUMENTS = re.compile(r"([a-z_]\w*(?:, [a-z_]\w*)*): ")


def list_arguments(app, what, name, thing, options, lines):
    """The docstrings' lines of "name: meaning" become a list, and the rest stays plain text."""
    marked, in_list = [], False
    for line in lines:
        line = re.sub(r"`[^`]*`|([*|])", lambda m: f"\\{m[1]}" if m[1] else m[0], line)
        names = ARGUMENTS.match(line)
        if names and (in_list or not marked or not marked[-1]):
            line, in_list = f"- **{names[1]}**: {line[names.end() :]}", True
        elif in_list and line.startswith(" "):
            line = f"  {line.lstrip()}"
        elif in_list:
            marked.append("")
            in_list = False
        marked.append(line)
    lines[:] = marked


def skip_aliases(app, what, name, thing, skip, options):
    """A named tuple's fields have no docstrings of their own."""
    return skip or (thing.__doc__ or "").startswith("Alias for field number")


def setup(app):
    app.connect("autodoc-process-docstring", list_arguments)
    app.connect("autodoc-skip-member", skip_aliases)
