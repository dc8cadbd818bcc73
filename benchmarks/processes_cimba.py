"""The process models in Cimba, with a lasting process for each server, so that no job needs a stack."""

import cimba as cb


class Helpline(cb.Model):
    calls: cb.PriorityStore[int]
    referred: cb.Container
    jobs: cb.Container
    number: cb.Output[float]

    @cb.process
    def source(self):
        while True:
            cb.hold(cb.random.exponential(1.0))
            urgent = 1 if cb.random.uniform() < 0.3 else 0
            if urgent:
                self.jobs.put(1)
            self.calls.put(urgent, urgent)  # the greater priority goes first

    @cb.process(copies=3)
    def agent(self):
        while True:
            urgent = self.calls.get()
            cb.hold(cb.random.exponential(2.4))
            if urgent:
                self.referred.put(1)

    @cb.process(copies=2)
    def nurse(self):
        while True:
            self.referred.get(1)
            cb.hold(cb.random.uniform(2.0, 6.0))
            self.jobs.get(1)

    @cb.on_end
    def measure(self):
        self.number = self.jobs.mean_level()


class Cell(cb.Model):
    waiting: cb.Container
    operator: cb.Resource
    jobs: cb.Container
    number: cb.Output[float]

    @cb.process
    def source(self):
        while True:
            cb.hold(cb.random.exponential(1.0))
            self.jobs.put(1)
            self.waiting.put(1)

    @cb.process(copies=4)
    def machine(self):
        while True:
            self.waiting.get(1)
            self.operator.acquire()
            cb.hold(cb.random.exponential(0.5))
            self.operator.release()
            cb.hold(cb.random.uniform(1.0, 3.0))
            self.jobs.get(1)

    @cb.on_end
    def measure(self):
        self.number = self.jobs.mean_level()


class Assembly(cb.Model):
    to_cut: cb.Container
    to_turn: cb.Container
    frames: cb.Container
    axles: cb.Container
    jobs: cb.Container
    number: cb.Output[float]

    @cb.process
    def source(self):
        while True:
            cb.hold(cb.random.exponential(1.0))
            self.jobs.put(1)
            self.to_cut.put(1)
            self.to_turn.put(1)

    @cb.process
    def saw(self):
        while True:
            self.to_cut.get(1)
            cb.hold(cb.random.exponential(0.7))
            self.frames.put(1)

    @cb.process
    def lathe(self):
        while True:
            self.to_turn.get(1)
            cb.hold(cb.random.uniform(0.2, 1.2))
            self.axles.put(1)

    @cb.process
    def oven(self):
        while True:
            self.frames.get(4)
            self.axles.get(4)
            cb.hold(cb.random.uniform(2.0, 4.0))
            self.jobs.get(4)

    @cb.on_end
    def measure(self):
        self.number = self.jobs.mean_level()


def numbers(name, replications, horizon):
    """The mean number of jobs in each replication."""
    model = {"helpline": Helpline, "cell": Cell, "assembly": Assembly}[name]()
    experiment = cb.Experiment(model, replications=replications, window=cb.Window(duration=horizon), seed=1)
    return experiment.run(workers=1, on_failure="raise")[model].number.values.ravel()
