"""A stochastic simulator and exact Markov solver for reliability studies.

Each analysis is a method of `Model`, with the name and the options of the `guardsim` command, and gives its digits:

    model = guardsim.Model("plant.alt", set={"rate": 1e-4})
    result = model.run(time=8760, runs=100_000, indicators=["availability(up)"])
    result.to_pandas()
"""

from ._errors import Error, FileError, ModelError, StudyWarning, UsageError
from ._model import Model
from ._native import VERSION as __version__
from ._result import Result, merge
from ._stepper import Firing, Stepper

__all__ = [
    "Error",
    "FileError",
    "Firing",
    "Model",
    "ModelError",
    "Result",
    "Stepper",
    "StudyWarning",
    "UsageError",
    "__version__",
    "merge",
]
