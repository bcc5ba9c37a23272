"""The classes that a problem is written with. They need neither the compiler nor the solvers."""

from pricing_gym.families.finite.definition import ContinuousTimeMDP, Event, FiniteMDP, Outcome

__all__ = ["ContinuousTimeMDP", "Event", "FiniteMDP", "Outcome"]
