"""Adapts the docstrings to the API reference, as an extension of Griffe."""

import griffe


class ForReaders(griffe.Extension):
    def on_instance(self, *, obj, **_):
        if obj.name == "__init__":
            obj.docstring = None  # the class's own docstring has the arguments
        if obj.docstring:  # Griffe shows a session as code only under the plural heading
            obj.docstring.value = obj.docstring.value.replace("\nExample:\n", "\nExamples:\n")
        # The type hints hold the checks on each value, and leave out that text is accepted too.
        if obj.is_attribute:
            obj.annotation = None
        elif obj.is_function:
            obj.returns = None
            for parameter in obj.parameters:
                parameter.annotation = None
