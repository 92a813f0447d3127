"""What a file holds: found = used + left out, by reason. Every reader gives one."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from fmgis.core.notices import LEFT_OUT, notify
from fmgis.errors import FmgisError
from fmgis.io.files.paths import name_of_several
from fmgis.messages import tr


@dataclass(frozen=True)
class Balance:
    """`found` is counted in the content, never taken from a header alone. `unit` is a plural, such as "rows".

    Leaving something out is a warning, unless its reason is among the `expected`, as "not ground" is.
    """

    file: str
    unit: str
    found: int
    left_out: Mapping[str, int] = field(default_factory=dict)
    expected: Collection[str] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "left_out", {reason: int(n) for reason, n in self.left_out.items() if n})
        if self.used < 0:
            raise FmgisError(
                "{file}: more {unit} were left out than the {found:,} that were found.",
                file=self.file,
                unit=tr(self.unit),
                found=self.found,
            )

    @property
    def used(self) -> int:
        return int(self.found) - sum(self.left_out.values())

    def require_used(self, count: int) -> None:
        """Hold the balance against what the reader really gives."""
        if count != self.used:
            raise FmgisError(
                "{file}: {count:,} {unit} were read, but {used:,} should have been. Export it again.",
                file=self.file,
                count=count,
                unit=tr(self.unit),
                used=self.used,
            )


def total_balance(balances: Sequence[Balance]) -> Balance:
    """Of several files that are read as one."""
    units = {balance.unit for balance in balances}
    return Balance(
        name_of_several([balance.file for balance in balances]),
        units.pop() if len(units) == 1 else "items",
        sum(balance.found for balance in balances),
        sum((Counter(balance.left_out) for balance in balances), Counter()),
        {reason for balance in balances for reason in balance.expected},
    )


def report_balance(balance: Balance) -> None:
    """Post it as a notice, by which it reaches `fmgis inspect`, run.json and the report."""
    notify(
        "balance",
        "{file}: {found:,} {unit} found, {used:,} used.",
        file=balance.file,
        unit=balance.unit,
        found=int(balance.found),
        used=balance.used,
        unexpected=sum(count for reason, count in balance.left_out.items() if reason not in balance.expected),
        **{LEFT_OUT + reason: count for reason, count in balance.left_out.items()},
    )
