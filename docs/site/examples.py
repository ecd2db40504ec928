"""This Griffe extension makes the reference show a docstring's `Example:` section as code."""

import re

import griffe


class Examples(griffe.Extension):
    """Rename the section to `Examples:`, the only title under which Griffe recognises a doctest."""

    def on_instance(self, *, obj, **_):
        if obj.docstring:
            obj.docstring.value = re.sub(r"(?m)^Example:$", "Examples:", obj.docstring.value)
