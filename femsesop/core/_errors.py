"""The package's exceptions and warnings."""


class InputError(ValueError):
    """The input or the installation is at fault. Under MPI it is raised on every rank."""


class EvaluationError(ArithmeticError):
    """The model cannot be evaluated here: outside its domain, or a solve failed.

    Operators raise it on every rank. The default method answers with a shorter step.
    """


class ConeConditionWarning(UserWarning):
    """The observed linearisation error exceeds what the stated ``ctc`` allows."""


class EmptyIntersectionError(ArithmeticError):
    """The sets to project onto have no point in common."""
