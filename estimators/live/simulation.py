"""`Simulation`: a model as a process in a SimPy environment, with observers and estimators attached."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, TypeVar, overload

from gsmp.arguments import checked_seed
from gsmp.engine.live.observers import Observer, is_detailed, is_observer
from gsmp.errors import ModelError, SimulationError, unknown
from gsmp.estimators.execution.study import Study
from gsmp.estimators.live.online import OnlineEstimator
from gsmp.estimators.methods.catalogue import as_method
from gsmp.estimators.methods.details import Details
from gsmp.estimators.methods.estimator import Estimator
from gsmp.estimators.methods.method import Method
from gsmp.events import Event
from gsmp.expressions import Functional, Quantile, Value, walk
from gsmp.model import Model
from gsmp.runs import Regenerative, SteadyState
from gsmp.structure import Structure

if TYPE_CHECKING:
    import simpy

Own = TypeVar("Own", bound=Observer)


class Simulation:
    """Runs `model` in `env`, or in a new environment, beside any other processes. Call `env.run` to move it.

    The model's own `now` counts from the moment the simulation is made. The model's run is not used: the
    path goes on for as long as the environment does. `regenerate`, a condition or a `Regenerative`, cuts
    it into cycles, which the estimators other than IPA and the likelihood ratio need. For a model
    from a SimPy program, `env` is that program's own.
    """

    def __new__(cls, model: Model, *others: Any, **named: Any) -> Simulation:
        return object.__new__(getattr(model, "kinds", {}).get("simulation", cls))

    def __init__(
        self,
        model: Model,
        env: simpy.Environment | None = None,
        seed: int | None = None,
        *,
        regenerate: Regenerative | Value | str | None = None,
    ) -> None:
        import simpy  # here, so that a command does not wait for it

        from gsmp.engine.live.process import ModelProcess

        if not isinstance(model, Model):
            raise ModelError(f"expected a gsmp.Model, got {type(model).__name__}")
        if env is not None and not isinstance(env, simpy.Environment):
            raise ModelError(f"env must be a simpy.Environment, got {env!r}")
        self.env = simpy.Environment() if env is None else env
        self.seed = checked_seed(seed)
        self._model = with_long_run_measures(model)
        self._run: Regenerative | SteadyState = SteadyState(1.0)
        if regenerate is not None:
            self._run = regenerate if isinstance(regenerate, Regenerative) else Regenerative(regenerate)
        self._live = ModelProcess(Structure(self._model, self._run), self.seed, self.env)
        self._estimators: list[OnlineEstimator] = []
        self._details: Details | None = None

    @property
    def now(self) -> float:
        """The environment's time."""
        return self.env.now

    @property
    def state(self) -> dict[str, Any]:
        """A copy of the state, by name."""
        return self._live.machine.state()

    @property
    def events(self) -> int:
        """How many transitions there have been."""
        return self._live.machine.events

    def wait(self, event: Event | str, member: int | str | None = None) -> simpy.Event:
        """A SimPy event that succeeds, with the `Transition`, when `event` next fires."""
        found = self._event(event)
        return self._live.wait(found.name, None if member is None else _member(found, member))

    def trigger(self, event: Event | str, member: int | str | None = None) -> bool:
        """Fire an external event now. If its guard does not hold, nothing happens and this returns False."""
        found, layout = self._event(event), self._live.machine.layout
        if found.clock is not None:
            raise ModelError(f"event {found.name!r} has a clock; only one declared without can be triggered")
        if self._live.is_stepping:
            raise SimulationError(
                f"event {found.name!r} cannot be triggered from inside a guard or an effect"
            )
        return self._live.fire_now(layout.slot_of(found.name, _member(found, member)))

    @overload
    def attach(self, observer: Own) -> Own: ...
    @overload
    def attach(self, observer: Method | Estimator, *, wrt: Any = None, of: Any = None) -> OnlineEstimator: ...
    def attach(self, observer: Any, *, wrt: Any = None, of: Any = None) -> Any:
        """Start an observer, and return it. For a gradient method, what comes back has `result()`."""
        if isinstance(observer, Method | Estimator):
            self._estimators.append(OnlineEstimator(self._live, self._study(), as_method(observer), wrt, of))
            return self._estimators[-1]
        if not is_observer(observer):
            raise ModelError(
                f"attach needs a method such as gsmp.IPA(), or an object with on_transition; got {observer!r}"
            )
        self._set_observers([*self._live.observers, observer])
        return observer

    def detach(self, observer: Any) -> None:
        """Stop what `attach` returned. It keeps what it has seen."""
        if any(observer is other for other in self._estimators):
            self._estimators.remove(observer)
            self._live.drop_followers(observer.followers)
        elif any(observer is other for other in self._live.observers):
            self._set_observers([other for other in self._live.observers if other is not observer])
        else:
            raise ModelError(f"{observer!r} is not attached; pass what attach returned")

    def _set_observers(self, observers: list[Any]) -> None:
        is_wanted = any(map(is_detailed, observers))
        if is_wanted and not self._details:
            self._details = Details(self._live, self._study())
        elif self._details and not is_wanted:
            self._details.close()
            self._details = None
        self._live.observers = observers
        self._live.update_watching()

    def _study(self) -> Study:
        study = Study(self._model, self._run, self.seed)
        study.allows_tape = False
        return study

    def _event(self, event: Event | str) -> Event:
        name = getattr(event, "name", event)
        if not isinstance(name, str) or name not in self._model.events:
            raise ModelError(unknown("event", str(name), self._model.events))
        return self._model.events[name]


def _member(event: Event, member: int | str | None) -> int:
    if event.members is None and member is None:
        return 0
    if isinstance(member, str) and member in (event.members or ()):
        return (event.members or ()).index(member)
    if event.members is None or member is None or member not in range(event.size):
        raise ModelError(f"event {event.name!r} has no member {member!r}")
    return int(member)


def with_long_run_measures(model: Model) -> Model:
    kept = model.with_values()
    kept.measures = {name: expr for name, expr in model.measures.items() if _has_long_run(expr)}
    return kept


def _has_long_run(measure: Any) -> bool:
    return not any(
        isinstance(e, Quantile) or (isinstance(e, Functional) and e.kind in ("final", "percentile"))
        for e in walk(measure)
    )
