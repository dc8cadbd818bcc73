"""The queueing systems in Cimba. Each function gives the mean number of jobs in each replication."""

import cimba as cb
import systems as s
from cimba import inputs


class Queue(cb.Model):
    gaps: cb.Input[float] = inputs.dist.exponential(mean=1.0)
    service: cb.Input[float] = inputs.dist.exponential(mean=s.QUEUE_MEAN)
    waiting: cb.Container
    number: cb.Output[float]

    @cb.process
    def source(self):
        while True:
            cb.hold(self.gaps.next())
            self.waiting.put(1)

    @cb.process
    def server(self):
        while True:
            self.waiting.get(1)
            cb.hold(self.service.next())

    @cb.on_end
    def measure(self):
        self.number = self.waiting.mean_level() + 0.8  # the job in service: the load


class Station(cb.Model):
    service: cb.Input[float] = inputs.dist.exponential(mean=s.STATION_MEAN)
    waiting: cb.Container
    onward: cb.Ref["Station"]
    back: cb.Ref["Station"]
    jobs: cb.Ref[cb.Container]

    @cb.process(copies=s.SERVERS)
    def server(self):
        while True:
            self.waiting.get(1)
            cb.hold(self.service.next())
            u = cb.random.uniform()
            if u < s.ONWARD:
                self.onward.waiting.put(1)
            elif u < s.ONWARD + s.BACK:
                self.back.waiting.put(1)
            else:
                self.jobs.get(1)


class Ring(cb.Model):
    gaps: cb.Input[float] = inputs.dist.exponential(mean=1.0)
    stations: list[Station]
    jobs: cb.Container
    number: cb.Output[float]

    def __init__(self):
        self.jobs = cb.Container()
        self.stations = [Station() for _ in range(s.STATIONS)]
        for k, station in enumerate(self.stations):
            station.onward, station.back = self.stations[(k + 1) % s.STATIONS], self.stations[k - 2]
            station.jobs = self.jobs

    @cb.process
    def source(self):
        while True:
            cb.hold(self.gaps.next())
            self.jobs.put(1)
            self.stations[0].waiting.put(1)

    @cb.on_end
    def measure(self):
        self.number = self.jobs.mean_level()


class Machine(cb.Model):
    service: cb.Input[float] = inputs.dist.erlang(k=s.PHASES, mean=s.LINE_MEAN)
    buffer: cb.Store[int]
    onward: cb.Ref["Machine"]
    jobs: cb.Ref[cb.Container]
    is_last: cb.Param[float] = 0.0

    @cb.process
    def work(self):
        while True:
            job = self.buffer.get()
            cb.hold(self.service.next())
            if self.is_last:
                self.jobs.get(1)
            else:
                self.onward.buffer.put(job)


class Line(cb.Model):
    gaps: cb.Input[float] = inputs.dist.exponential(mean=1.0)
    machines: list[Machine]
    jobs: cb.Container
    number: cb.Output[float]

    def __init__(self):
        self.jobs = cb.Container()
        self.machines = [Machine() for _ in range(s.LINE)]
        for k, machine in enumerate(self.machines):
            machine.buffer = cb.Store(capacity=s.BUFFER) if k else cb.Store()
            machine.onward, machine.jobs = self.machines[(k + 1) % s.LINE], self.jobs
        self.machines[-1].is_last = 1.0

    @cb.process
    def source(self):
        while True:
            cb.hold(self.gaps.next())
            self.jobs.put(1)
            self.machines[0].buffer.put(1)

    @cb.on_end
    def measure(self):
        self.number = self.jobs.mean_level()


def numbers(system, replications, horizon):
    model = {"queue": Queue, "ring": Ring, "line": Line}[system]()
    experiment = cb.Experiment(model, replications=replications, window=cb.Window(duration=horizon), seed=1)
    return experiment.run(workers=1, on_failure="raise")[model].number.values.ravel()
