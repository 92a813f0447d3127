"""Show a parameter's type and default as its docstring has them.

Left to itself, griffe takes the first of `{".", ","}` for the default, whatever the real one is.
"""

import re

import griffe


class TypesAsWritten(griffe.Extension):
    def on_object(self, *, obj, **kwargs):
        if obj.docstring is None or not (obj.is_function or obj.is_class):
            return
        for section in obj.docstring.parsed:
            if section.kind is griffe.DocstringSectionKind.parameters:
                for parameter in section.value:
                    line = rf"^(?:\w+, )*{re.escape(parameter.name)}(?:, \w+)* : (.*)"
                    if written := re.search(line, obj.docstring.value, re.MULTILINE):
                        parameter.annotation, parameter.value = written[1], None
