"""Many runs at once: surveys of parameters, and tests of convergence."""

from koral.surveys.convergence import Convergence, converge
from koral.surveys.surveying import Survey, SurveyCosts, survey

__all__ = ["Convergence", "Survey", "SurveyCosts", "converge", "survey"]
