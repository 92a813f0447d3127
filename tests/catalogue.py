"""Finds the messages in the source, and keeps the Turkish catalogue in step: `python -m tests.catalogue`."""

import ast
import builtins
import re
from collections import defaultdict
from pathlib import Path
from string import Formatter
from typing import NamedTuple

import jinja2
from babel.messages.catalog import Message
from babel.messages.pofile import read_po, write_po

import fmgis
from fmgis.messages import CATALOGUE, in_number, turkish

PACKAGE = Path(fmgis.__file__).parent
TEMPLATE_POSITION = {"tr": 0, "say": 0, "notify": 1, "Notice": 1}
# Two words, of which one is English grammar. SQL is in capitals.
_SMALL = "a|an|the|is|are|was|were|be|of|and|or|not|no|has|have|with|without|in|to|for|from|it|its|by|on|at|than|that"
PROSE = re.compile(
    rf"(?<![\w.-])(({_SMALL}) [a-z]{{2,}}|[A-Za-z][a-z]+ ({_SMALL}))(?![\w=(-])|^[A-Z][a-z]+ [a-z]{{2,}}"
)
EXEMPT = "# English:"  # ends a line whose text is data or a library's, with the reason
HELP_WORDS = (
    *("Usage", "Arguments", "Options", "Commands", "[OPTIONS]", "COMMAND [ARGS]...", "required", "optional"),
    *("Name", "Meaning", "Takes", "Default"),
)


class Texts(NamedTuple):
    """`templates` need a Turkish text. `others` may be looked up later; `built` are f-strings, which cannot be."""

    templates: set
    others: set
    built: set


def has_words(template):
    try:
        return bool(re.search("[A-Za-z]{2}", " ".join(text for text, *_ in Formatter().parse(plural_of(template)))))
    except ValueError:
        return True


def plural_of(template):
    return in_number(template, is_one=False)


def placeholders(template):
    return {(name, spec, conversion) for _, name, spec, conversion in Formatter().parse(template) if name is not None}


def lacks_singular(template):
    """Whether a count stands before a plural, as in "{count:,} parcels". A limit is never one."""
    return bool(
        re.search(r"\{(?!most|least|limit)\w+:,\} (\w+ )?(?!(as|is|has|was|its|this)\b)[a-z]+[^s\W]s\b", template)
    )


def literals_of(node, scope):
    """The texts that an argument can be: a literal, a choice or table of them, or a name that was given one."""
    match node:
        case ast.Constant(value=str()) | ast.JoinedStr():
            return [node]
        case ast.IfExp(body=one, orelse=other) | ast.BinOp(left=one, right=other):
            return literals_of(one, scope) + literals_of(other, scope)
        case ast.Subscript(value=table) | ast.Call(func=ast.Attribute(value=table, attr="get")):
            return literals_of(table, scope)
        case ast.Dict(values=values):
            return [text for value in values for text in literals_of(value, scope)]
        case ast.Name(id=name):
            return [text for value in scope.get(name, []) for text in literals_of(value, {})]
    return []


def assignments(nodes):
    scope = defaultdict(list)
    for node in nodes:
        match node:
            case ast.Assign(targets=[ast.Name(id=name)], value=value) | ast.AnnAssign(ast.Name(id=name), value=value):
                scope[name].append(value)
    return scope


def template_argument(call):
    name = getattr(call.func, "id", None) or getattr(call.func, "attr", "")
    is_ours = name.endswith("Error") and name not in dir(builtins)
    position = 0 if is_ours else TEMPLATE_POSITION.get(name)
    return call.args[position] if position is not None and len(call.args) > position else None


def words_of(node):
    if isinstance(node, ast.Constant):
        return node.value
    return "".join(part.value if isinstance(part, ast.Constant) else "{}" for part in node.values)


def texts_in(source):
    module, lines = ast.parse(source), source.splitlines()
    nodes, shown, outer = list(ast.walk(module)), set(), assignments(module.body)
    for function in (node for node in nodes if isinstance(node, ast.FunctionDef)):
        inside = list(ast.walk(function))
        scope = outer | assignments(inside)
        for call in (node for node in inside if isinstance(node, ast.Call)):
            shown.update(literals_of(template_argument(call), scope))
    skipped = {node.value for node in nodes if isinstance(node, ast.Expr)}  # docstrings
    skipped |= {part for node in nodes if isinstance(node, ast.JoinedStr) for part in node.values}
    skipped |= {part for node in nodes if getattr(node, "name", "") == "__repr__" for part in ast.walk(node)}
    found = Texts(set(), set(), set())
    for node in nodes:
        if not isinstance(node, ast.Constant | ast.JoinedStr) or node in skipped or not literals_of(node, {}):
            continue
        if any(EXEMPT in line for line in lines[node.lineno - 1 : node.end_lineno]):
            continue
        text = words_of(node)
        if not (has_words(text) if node in shown else PROSE.search(text)):
            found.others.add(text)
        else:
            (found.built if isinstance(node, ast.JoinedStr) else found.templates).add(text)
    return found


def texts_in_page(source):
    calls = jinja2.Environment().parse(source).find_all(jinja2.nodes.Call)
    said = (call.args[0] for call in calls if getattr(call.node, "name", "") == "say")
    return Texts({text.value for text in said if isinstance(text, jinja2.nodes.Const)}, set(), set())


def help_texts():
    """The texts that are looked up only when they are shown, by the file that shows them."""
    from fmgis.cli import cadastre_printing, printing, typer_words
    from fmgis.pipeline.config.file_schema import PipelineFile
    from fmgis.pipeline.config.yaml_reader import PARSER_PHRASES
    from fmgis.pipeline.reference.json_schema import described_parts
    from fmgis.pipeline.reference.type_words import TYPES

    phrases = *typer_words.HELP_PHRASES, *typer_words.ERROR_PHRASES, *typer_words.VALUE_PHRASES
    words = printing.WORDS | {"heading": printing.HEADINGS}
    return {
        "cli/app.py": set(command_help()),
        "cli/cadastre_printing.py": set(cadastre_printing.LINEAGE_PHRASES),
        "cli/printing.py": {f"{context}|{word}" for context in words for word in words[context]},
        "cli/typer_words.py": {*phrases, *(f"help|{word}" for word in HELP_WORDS)},
        "pipeline/config/file_schema.py": {p["description"] for p in described_parts(PipelineFile.model_json_schema())},
        "pipeline/config/yaml_reader.py": set(PARSER_PHRASES),
        "pipeline/reference/type_words.py": {f"type|{word}" for forms in TYPES.values() for word in forms},
        "stages/__init__.py": set(stage_help()),
    }


def command_help():
    from typer.main import get_command

    from fmgis.cli.main import app
    from fmgis.cli.typer_words import commands_below, paragraphs_of

    for command in commands_below(get_command(app)):
        yield from paragraphs_of(command.help)
        for parameter in command.params:
            yield from filter(None, [parameter.help])
            if parameter.metavar and parameter.metavar.isupper():  # the others are values to type
                yield f"help|{parameter.metavar}"


def stage_help():
    from fmgis.pipeline.reference.docstrings import description_of

    stages, kinds = own_stages_and_kinds()
    for described in map(description_of, stages):
        yield from (f"topic|{described.topic}", *described.paragraphs)
        yield from (meaning.text for meaning in described.meanings.values())
    for kind in kinds:
        yield from (kind.summary, *kind.meanings.values())


def own_stages_and_kinds():
    """Without those that tests and examples have registered."""
    from fmgis.pipeline.registry import all_kinds, all_stages

    def is_ours(function):
        return str(function.__module__).startswith("fmgis.")

    stages = [stage for stage in all_stages().values() if is_ours(stage.function)]
    return stages, [kind for kind in all_kinds().values() if any(map(is_ours, kind.functions))]


def texts_by_file():
    found = {}
    for file in sorted([*PACKAGE.rglob("*.py"), *PACKAGE.rglob("*.html")]):
        read = texts_in if file.suffix == ".py" else texts_in_page
        found[file.relative_to(PACKAGE).as_posix()] = read(file.read_text("utf-8"))
    for name, texts in help_texts().items():
        found[name].templates.update(texts)
    return found


def read_catalogue():
    with CATALOGUE.open("rb") as file:
        return read_po(file, abort_invalid=True)


def entries_for(found, known):
    """The catalogue's entries, in the order of the files. `known` maps English to Turkish."""
    entries = {}
    for file, texts in found.items():
        for template in sorted(texts.templates | {text for text in texts.others if plural_of(text) in known}):
            one, many = in_number(template, is_one=True), plural_of(template)
            text = known.get(many, "")
            entry = Message(many, text) if one == many else Message((one, many), (known.get(one, text), text))
            if many not in entries or (entry.pluralizable and not entries[many].pluralizable):
                entry.flags.discard("python-format")
                entry.locations = [(file, None)]
                entries[many] = entry
    return list(entries.values())


def update_catalogue(found, known):
    catalogue = read_catalogue()
    for entry in list(catalogue)[1:]:
        catalogue.delete(entry.id)
    for entry in entries_for(found, known):
        catalogue[entry.id] = entry
    with CATALOGUE.open("wb") as file:
        write_po(file, catalogue, width=120)


if __name__ == "__main__":
    update_catalogue(texts_by_file(), turkish())
