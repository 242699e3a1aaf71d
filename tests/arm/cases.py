"""The list of tests, which the test_*.py modules fill."""

import itertools
from collections.abc import Callable, Iterable
from functools import partial

from rig import Rig

Test = Callable[..., None]
CASES: dict[str, Callable[[Rig], None]] = {}


def for_each(**choices: Iterable[object]) -> Callable[[Test], Test]:
    """Lists a test once for each combination of its arguments."""

    def register(test: Test) -> Test:
        for values in itertools.product(*choices.values()):
            arguments = dict(zip(choices, values, strict=True))
            label = " ".join([test.__name__, *(f"{name}={value}" for name, value in arguments.items())])
            CASES[label] = partial(test, **arguments)
        return test

    return register
