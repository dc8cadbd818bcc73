"""Generated process models, and the same in plain SimPy. Delays come from a table, so both are exact."""

import itertools
import math
import random
import re
import textwrap

import simpy

import gsmp
from gsmp.checks.domains import Domain
from gsmp.checks.exploration import initial_state
from gsmp.checks.interpreter import Interpreter
from gsmp.statements import Outgrow, statements
from gsmp.structure import Structure

HORIZON, GAP, SHIFT, STAFF = 40.0, 1.0137, 3.7031, [2, 1, 0, 3]
TIMES = [round(random.Random(k).uniform(0.05, 2.0), 9) for k in range(499)]
JOBS_UNTIL = 25
_OFF_GRID = math.pi * 1e-10  # so that no sum of the times lies where it could round either way


class Generated:
    """A job asks for resources in rising order, so there is no deadlock. `j` is its number."""

    def __init__(self, seed):
        self.random = pick = random.Random(seed)
        self._sites = itertools.count()
        self.resources = {f"r{k}": self._resource() for k in range(pick.randint(1, 3))}
        self.population = pick.choice([0, 0, 3])
        self.texts = {}
        self._children = []
        for name in ("c0", "c1"):
            self.texts[name] = self._life(2, 1)
        self._children = ["c0", "c1"]
        self.texts["main"] = f"if made > {JOBS_UNTIL}:\n    return\n" + self._life(4, 2)
        self._children = []
        if self.population:
            self.texts["crew"] = self._life(2, 2)
        used = {name for name in ("c0", "c1") if name in self.texts["main"]}
        self.texts = {
            name: text for name, text in self.texts.items() if name[0] != "c" or name in {*used, "crew"}
        }

    def _resource(self):
        pick = self.random
        count = pick.choice([1, 1, 2, 3, "staff"])
        return {
            "count": count,
            "members": pick.choice([None, None, 2]),
            "preemptive": pick.random() < 0.3,
            "pauses": count == "staff" and pick.random() < 0.5,
            "ranks": pick.choice([1, 1, 3, 50]),
        }

    def _time(self):
        return f"times[(j * 37 + {next(self._sites) * 11} + step) % {len(TIMES)}]"

    def _life(self, length, depth):
        return "made += 1\nj = made\nstep = 0\n" + self._block(length, depth, 0) + "record('end', j + step)\n"

    def _block(self, most, depth, lowest):
        return "".join(self._statement(depth, lowest) for _ in range(self.random.randint(1, most)))

    def _statement(self, depth, lowest):
        pick = self.random
        kinds = ["delay", "note", "stock"]
        kinds += ["use", "use"] if lowest < len(self.resources) else []
        kinds += ["with", "acquire", "acquire"] if depth and lowest < len(self.resources) else []
        kinds += ["if", "for", "while", "leave"] if depth else []
        kinds += ["wait", "batch"] if lowest == 0 and depth else []
        kinds += ["start", "together"] if lowest == 0 and self._children else []
        kind, site = pick.choice(kinds), next(self._sites)

        def inner(lowest=lowest):
            return textwrap.indent(self._block(2, depth - 1, lowest), "    ")

        if kind in ("use", "with", "acquire"):
            return self._request(kind, pick.randrange(lowest, len(self.resources)), inner)
        match kind:
            case "delay":
                return f"delay({self._time()})\n"
            case "note":
                name = pick.choice(list(self.resources))
                name += "[j % 2]" if self.resources[name]["members"] else ""
                return f"record('note{site}', j + 100 * busy({name}) + 1000 * queue({name}) + stock / 64)\n"
            case "stock":
                return "stock += 1\n"
            case "if":
                return f"if (j + {site}) % 3 == 0:\n{inner()}else:\n{inner()}"
            case "for":
                return f"for k{site} in range(j % 3):\n    step += 1\n{inner()}"
            case "while":
                body = f"    step += 1\n    if step % 4 == 1:\n        continue\n{inner()}"
                return f"while True:\n{body}    if step % 2 == 0 or step > 6:\n        break\n"
            case "leave":
                return f"if (j + {site}) % 5 == 0:\n    return\n"
            case "wait":
                need = pick.choice(["1", "1 + j % 2"])
                return f"wait_until(stock >= {need})\nstock -= {need}\n"
            case "batch":
                return f"with batch({pick.randint(1, 3)}):\n{inner()}"
            case "start":
                return f"start({pick.choice(self._children)})\n"
        return f"together({', '.join(pick.choices(self._children, k=pick.randint(1, 3)))})\n"

    def _request(self, kind, k, inner):
        pick, resource = self.random, self.resources[f"r{k}"]
        name = f"r{k}[j % 2]" if resource["members"] else f"r{k}"
        ranks = 3 if resource["preemptive"] else resource["ranks"]
        rank = "2 if j % 3 == 0 else j % 3 == 1" if ranks == 3 else f"j * 7 % {ranks}"
        options = f", priority={pick.choice([rank, 1])}" if ranks > 1 else ""
        if resource["count"] == 3 and not resource["preemptive"]:
            options += pick.choice(["", ", amount=2", ", amount=1 + j % 3"])
        if kind == "use":
            return f"use({name}, {self._time()}{options})\n"
        if kind == "with":
            return f"with request({name}{options}):\n{inner(k + 1)}"
        patience = pick.choice(["", ", patience=0", *[f", patience={self._time()}"] * 3])
        call = f"acquire({name}{patience}{options})"
        body = re.sub(r"\breturn\b", "pass", inner(k + 1))
        head = pick.choice([f"if {call}:\n", f"got = {call}\nif got:\n"])
        return f"{head}{body}    release({name})\nelse:\n    record('lost', j)\n"

    def file(self):
        text = f"[constants]\ntimes = {TIMES}\n[state]\nmade = 0\nstock = 1\n"
        text += f"[schedules]\nstaff = {{ every = {SHIFT}, values = {STAFF} }}\n"
        text += '[events.supply]\nclock = "deterministic(2.3117)"\ndo = "stock += 2"\n[resources]\n'
        for name, each in self.resources.items():
            options = f"count = {each['count']!r}, preemptive = {str(each['preemptive']).lower()}"
            options += f", members = {each['members']}" if each["members"] else ""
            options += ', off_shift = "pause"' if each["pauses"] else ""
            text += f"{name} = {{ {options} }}\n"
        sources = {"main": f'arrivals = "deterministic({GAP})"', "crew": f"population = {self.population}"}
        for name, life in self.texts.items():
            text += f'[processes.{name}]\n{sources.get(name, "")}\ndo = """\n{life}"""\n'
        return text


def on_engine(model):
    """The records up to the horizon, as (name, time, value)."""
    simulation, trace = gsmp.Simulation(model, seed=0), gsmp.Trace()
    simulation.attach(trace)
    simulation.env.run(HORIZON)
    return [(name, each.time, value) for each in trace.transitions for name, value in each.records]


def interpreted(model):
    """As `on_engine`, with no code to generate, and with every index checked."""
    effects = [part for event in model.events.values() for part in statements(event.do)]
    for name in {part.pool for part in effects if isinstance(part, Outgrow)}:
        while model.events[name].size < 24:
            model = model.with_larger(name)
    structure = Structure(model)
    view, left, speeds, records = (
        Interpreter(domain := Domain(structure), initial_state(structure), 0.0),
        {},
        {},
        [],
    )
    while True:
        for event in model.events.values():
            for member in range(event.size):
                clock = (event, member)
                if not view.holds(event.when, member):
                    left.pop(clock, None)
                    continue
                if clock not in left:
                    left[clock] = domain.draw(None, event.clock, view.arguments(event.clock, member), True)
                speeds[clock] = 1 if event.speed is None else view.read(event.speed, member)
        order = {event: k for k, event in enumerate(model.events.values())}
        first = min((c for c in left if speeds[c]), key=lambda c: (left[c], order[c[0]], c[1]))
        span = left.pop(first)
        if view.now + span >= HORIZON:
            return records
        left = {clock: work - span * speeds[clock] for clock, work in left.items()}
        view = Interpreter(domain, view.state, view.now + span)
        view.fire(*first, None)
        records += [(tally.name, view.now, tally.value) for tally in view.tallies if tally.value is not None]


class Claim:
    def __init__(self, job, priority, number, amount):
        self.job, self.rank, self.amount = job, (priority, number), amount
        self.queued, self.waited, self.granted = job.env.now, 0.0, job.env.event()


class Resource:
    """The rules, with lists and scans."""

    def __init__(self, world, name, options):
        self.world, self.name, self.options = world, name, options
        self.holders, self.waiting, self.evicts = [], [], options["preemptive"] or options["pauses"]

    @property
    def count(self):
        return self.world.names["staff"] if self.options["count"] == "staff" else self.options["count"]

    @property
    def busy(self):
        return sum(claim.amount for claim in self.holders)

    def ask(self, claim):
        is_first = all(claim.rank < other.rank for other in self.waiting)
        if is_first and self.busy + claim.amount <= self.count:
            return self._give(claim)
        outranks = any(claim.rank < other.rank for other in self.holders)
        if self.options["preemptive"] and outranks and is_first and self.count:
            self._evict()
            return self._give(claim)
        self.waiting.append(claim)

    def leave(self, claim):
        was_waiting = claim in self.waiting
        (self.waiting if was_waiting else self.holders).remove(claim)
        claim.job.lost.discard(claim)
        if was_waiting or self.evicts:
            self.world.record(
                f"{self.name}.wait", claim.waited + was_waiting * (claim.job.env.now - claim.queued)
            )
        self.serve()

    def serve(self):
        while self.options["pauses"] and self.busy > self.count:
            self._evict()
        self.waiting.sort(key=lambda claim: claim.rank)
        while self.waiting and self.busy + self.waiting[0].amount <= self.count:
            self._give(self.waiting.pop(0))

    def _give(self, claim):
        self.holders.append(claim)
        claim.waited += claim.job.env.now - claim.queued
        if not self.evicts:
            self.world.record(f"{self.name}.wait", claim.waited)
        if claim.granted.triggered:
            claim.job.lost.remove(claim)
            claim.job.nudge()
        else:
            claim.granted.succeed()

    def _evict(self):
        claim = max(self.holders, key=lambda claim: claim.rank)
        self.holders.remove(claim)
        self.waiting.append(claim)
        claim.queued = claim.job.env.now
        claim.job.lost.add(claim)
        claim.job.nudge()


class Job:
    def __init__(self, world):
        self.world, self.env, self.lost, self.claims = world, world.env, set(), []
        self._nudged = self.env.event()

    def nudge(self):
        if not self._nudged.triggered:
            self._nudged.succeed()

    def delay(self, left):
        while True:
            began, self._nudged = self.env.now, self.env.event()
            if self.lost:
                yield self._nudged
            elif (timer := self.env.timeout(left)) in (yield timer | self._nudged):
                return
            else:
                left -= self.env.now - began

    def acquire(self, resource, patience=math.inf, priority=0, amount=1):
        claim = Claim(self, priority, next(self.world.numbers), amount)
        resource.ask(claim)
        if not claim.granted.triggered:
            if patience:
                timer = self.env.timeout(patience)
                timer.callbacks.append(lambda _: claim.granted.triggered or claim.granted.succeed("late"))
            if not patience or (yield claim.granted) == "late":
                resource.leave(claim)
                return False
        self.claims.append((resource, claim))
        return True

    def release(self, resource):
        held = next(pair for pair in reversed(self.claims) if pair[0] is resource)
        self.claims.remove(held)
        resource.leave(held[1])

    def use(self, resource, time, **options):
        yield from self.acquire(resource, **options)
        yield from self.delay(time)
        self.release(resource)

    def wait_until(self, condition):
        if not condition():
            self.world.watchers.append((condition, turn := self.env.event()))
            yield turn

    def together(self, *lives):
        left, done = [*lives], self.env.event()
        for life in lives:
            self.world.start(life, lambda: (left.pop(), left or done.succeed()))
        yield done

    def gather(self, site, size):
        """Returns the others' events to the job that fills the batch."""
        gathered = self.world.batches.setdefault(site, [])
        if len(gathered) + 1 >= size:
            return self.world.batches.pop(site)
        gathered.append(turn := self.env.event())
        yield turn


class World:
    """A generated model as SimPy processes."""

    def __init__(self, generated):
        self.env, self.records, self.numbers = simpy.Environment(), [], itertools.count()
        self.watchers, self.batches, self.resources, self.is_over = [], {}, [], False
        self.names = {"made": 0, "stock": 1, "staff": STAFF[0], "times": TIMES, "world": self}
        self.names |= {"busy": lambda r: r.busy, "queue": lambda r: len(r.waiting), "record": self.record}
        for name, options in generated.resources.items():
            members = [Resource(self, name, options) for _ in range(options["members"] or 1)]
            self.names[name] = members if options["members"] else members[0]
            self.resources += members
        for name, text in generated.texts.items():
            exec(_generator(name, text), self.names)
        for _ in range(generated.population):
            self.start(self.names["crew"])
        self.env.process(self._every(GAP, lambda k: self.start(self.names["main"])))
        self.env.process(self._every(2.3117, lambda k: self.names.update(stock=self.names["stock"] + 2)))
        self.env.process(self._every(SHIFT, self._change_shift))

    def record(self, name, value):
        self.records.append((name, self.env.now, value))

    def start(self, life, report=None):
        def live():
            born = self.env.now
            yield from life(Job(self))
            self.record(f"{life.__name__}.sojourn", self.env.now - born)
            if report:
                report()

        turn = self.env.event()
        self.env.process(_after(turn, live()))
        turn.succeed()

    def run(self):
        while self.env.peek() < HORIZON:
            self.env.step()
            if self.env.peek() > self.env.now:  # every freed job has run
                for watcher in [watcher for watcher in self.watchers if watcher[0]()][:1]:
                    self.watchers.remove(watcher)
                    watcher[1].succeed()
        self.is_over = True  # so that the generators that are left do nothing as they close
        return self.records

    def _every(self, gap, action):
        for k in itertools.count(1):
            yield self.env.timeout(gap)
            action(k)

    def _change_shift(self, k):
        self.names["staff"] = STAFF[k % len(STAFF)]
        for resource in self.resources:
            resource.serve()


def _after(event, generator):
    yield event
    yield from generator


def _generator(name, text):
    """The text of a process as a generator function."""
    lines, closers = [], []
    for number, line in enumerate([*text.splitlines(), "pass"]):
        indent, code = line[: len(line) - len(line.lstrip())], line.strip()
        while closers and len(indent) <= len(closers[-1][0]):
            outer, closer = closers.pop()
            lines += [f"{outer}finally:", f"{outer}    if not world.is_over: {closer}"]
        if found := re.fullmatch(r"with request\(((r\d(?:\[j % 2\])?).*)\):", code):
            lines += [f"{indent}yield from job.acquire({found[1]})", f"{indent}try:"]
            closers.append((indent, f"job.release({found[2]})"))
        elif found := re.fullmatch(r"with batch\((\d)\):", code):
            lines += [f"{indent}others{number} = yield from job.gather({name + str(number)!r}, {found[1]})"]
            lines += [f"{indent}try:", f"{indent}  if others{number} is not None:"]
            closers.append((indent, f"[turn.succeed() for turn in others{number} or ()]"))
        else:
            code = re.sub(r"wait_until\(", "wait_until(lambda: ", code)
            code = re.sub(
                r"\b((?:delay|use|acquire|wait_until|together)\(.*\))", r"(yield from job.\1)", code
            )
            lines.append(indent + code.replace("release(", "job.release(").replace("start(", "world.start("))
    body = textwrap.indent("\n".join(["global made, stock", "yield from ()", *lines]), "    ")
    return f"def {name}(job):\n{body}"


def in_order(records):
    """Jobs that are freed at one instant may record in any order if none can see the other."""
    return sorted(
        (name, round(time + _OFF_GRID, 7), round(value + _OFF_GRID, 7)) for name, time, value in records
    )
