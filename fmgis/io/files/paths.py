"""From what a user types (a file, a folder, a glob or a list of them) to files, and notices about many files."""

import os
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

from fmgis.core.name_matching import listing, nearest_name
from fmgis.core.notices import Notice, collecting, notify, post
from fmgis.core.path_arguments import FilePath
from fmgis.errors import InputError
from fmgis.messages import tr

FilePaths = FilePath | Iterable[FilePath]


def find_files(locations: FilePaths, kinds: Sequence[Collection[str]]) -> list[Path]:
    """The files, sorted and each once. `kinds` are groups of suffixes, the preferred one first.

    A folder, with its subfolders, gives the files of the first group that it holds, so that a list of tiles or a
    "readme.txt" is not taken for data. So does a glob that leaves the suffix open.
    """
    found = {file.resolve(): file for location in _each(locations) for file in _files_at(location, kinds)}
    return sorted(found.values())


def check_suffix(path: Path, suffixes: Sequence[str], what: str) -> str:
    if path.suffix.lower() not in suffixes:
        raise InputError(
            "{file}: {what} cannot be written to this file type. Use {suffixes}.",
            file=path.name,
            what=tr(what),
            suffixes=", ".join(suffixes),
        )
    return path.suffix.lower()


def require_files(locations: FilePaths, kinds: Sequence[Collection[str]], what: str) -> list[Path]:
    """As `find_files`, but each location must give at least one file."""
    places = _each(locations)
    if not places:
        raise InputError("No {what} was given.", what=tr(what))
    for place in places:
        if not _files_at(place, kinds):
            raise _not_found(place, kinds, what)
    files = find_files(places, kinds)
    # A text, or a file of the same name as one that is read, is a note on the data or a copy of it.
    stems, known = {file.stem for file in files}, {suffix for group in kinds for suffix in group} - {".txt"}
    if others := [file.name for file in find_files(places, [known]) if file.stem not in stems]:
        notify("assumption", "These files are of another kind than the rest, and were not read: {files}.",
               files=listing(others))  # fmt: skip
    return files


def require_file(location: FilePath) -> Path:
    """The one file at this very path."""
    place = _each(location)[0]
    if place.is_dir():
        raise InputError("{path} is a folder. Give one file.", path=place)
    if not place.is_file():
        raise _not_found(place, (), "file")
    return place


def side_file(path: Path, suffix: str) -> Path | None:
    """The file beside `path` that differs from it by this suffix, in any case."""
    spellings = (path.with_suffix(spelt) for spelt in (suffix, suffix.upper(), "." + suffix[1:].title()))
    return next((file for file in spellings if file.is_file()), None)


def _each(locations: FilePaths) -> list[Path]:
    places = [locations] if isinstance(locations, str | os.PathLike) else list(locations)
    return [Path(os.path.expanduser(place)).absolute() for place in places]  # noqa: PTH111  (Path's raises for "~$a")


def _files_at(place: Path, kinds: Sequence[Collection[str]]) -> list[Path]:
    if os.path.isfile(place):  # noqa: PTH113  (Path's raises for a pattern on Windows)
        return [place]
    is_data = partial(_is_data, with_geodatabases=any(".gdb" in suffixes for suffixes in kinds))
    if place.suffix.lower() == ".gdb" and is_data(place):
        return [place]
    root = next((folder for folder in (place, *place.parents) if os.path.isdir(folder)), place)  # noqa: PTH112
    matches = [root] if root == place else _glob(root, place.relative_to(root))
    files = [file for match in matches for file in [match, *(match.rglob("*") if match.is_dir() else ())]]
    files = [file for file in files if is_data(file) and not _is_hidden(file.relative_to(root))]
    for suffixes in kinds:
        if chosen := [file for file in files if file.suffix.lower() in suffixes]:
            return chosen
    return files if root != place and place.suffix.isascii() and place.suffix[1:].isalnum() else []


def _is_data(path: Path, with_geodatabases: bool) -> bool:
    """A File Geodatabase is a folder that stands for one file."""
    return os.path.isfile(path) or (with_geodatabases and path.suffix.lower() == ".gdb" and os.path.isdir(path))  # noqa: PTH112, PTH113


def _glob(root: Path, pattern: Path) -> list[Path]:
    if not any(mark in str(pattern) for mark in "*?["):
        return []
    # "*.laz" finds "A.LAZ" too, as it does on Windows.
    if pattern.suffix[1:].isalnum():
        pattern = pattern.with_suffix("." + "".join(f"[{c.lower()}{c.upper()}]" for c in pattern.suffix[1:]))
    try:
        return list(root.glob(str(pattern)))
    except ValueError:
        raise InputError(
            "{pattern}: ** must stand alone between slashes, as in lidar/**/*.laz.", pattern=root / pattern
        ) from None


def _is_hidden(path: Path) -> bool:
    """Drafts, and what macOS and an open Excel leave beside a file."""
    return any(part.startswith((".", "~$", "__MACOSX")) and part != ".." for part in path.parts)


def _not_found(place: Path, kinds: Sequence[Collection[str]], what: str) -> InputError:
    if os.path.isdir(place):  # noqa: PTH112
        suffixes = ", ".join(sorted(suffix for group in kinds for suffix in group))
        return InputError("{folder} holds no {what} ({suffixes}).", folder=place, what=tr(what), suffixes=suffixes)
    if any(mark in place.name for mark in "*?["):
        return InputError("No {what} matches {pattern}.", what=tr(what), pattern=place)
    neighbours = [file.name for file in place.parent.iterdir()] if os.path.isdir(place.parent) else []  # noqa: PTH112
    if nearest := nearest_name(place.name, neighbours):
        return InputError("{path} does not exist. Did you mean {nearest!r}?", path=place, nearest=nearest)
    return InputError("{path} does not exist.", path=place)


def name_of_several(names: list[str]) -> str:
    """As in "a.laz (+999)", which needs no translation."""
    return names[0] if len(names) == 1 else f"{names[0]} (+{len(names) - 1})"


@contextmanager
def once_for_all_files() -> Iterator[None]:
    """Merge the block's notices that differ only in the file that they name, and add up its balances."""
    with collecting(silent=True) as notices:
        yield
    alike: dict[tuple[object, ...], list[Notice]] = {}
    for notice in notices:
        values = notice.values.items()
        rest = [value for name, value in values if (name == "unit" if notice.topic == "balance" else name != "file")]
        alike.setdefault((notice.template, *rest), []).append(notice)
    for same in alike.values():
        post(_merged(same) if len(same) > 1 else same[0])


def _merged(notices: list[Notice]) -> Notice:
    totals = Counter[str]()
    for notice in notices if notices[0].topic == "balance" else ():
        totals.update({name: count for name, count in notice.values.items() if isinstance(count, int)})
    file = name_of_several([str(notice.values.get("file")) for notice in notices])
    return replace(notices[0], values={**notices[0].values, **totals, "file": file})
