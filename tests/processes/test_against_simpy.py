"""Process models give the same records as the same models in plain SimPy."""

import pytest
import simpy
from support.processes import TIMES, Generated, World, in_order, interpreted, on_engine

import gsmp


@pytest.mark.parametrize("seed", range(1, 9))
def test_a_generated_model_records_what_simpy_does(seed):
    generated = Generated(seed)
    expected = in_order(World(generated).run())
    assert len(expected) > 50
    assert in_order(interpreted(gsmp.loads(generated.file()))) == expected


def test_a_generated_model_does_so_on_the_engine():
    generated = Generated(5)
    assert in_order(on_engine(gsmp.loads(generated.file()))) == in_order(World(generated).run())


def test_a_crowded_desk_agrees_with_simpys_own_resource_as_its_pool_of_clocks_grows():
    model = gsmp.loads(f'''
        constants.times = {TIMES}
        state.made = 0
        resources.desk = 2
        [processes.caller]
        arrivals = "deterministic(0.2113)"
        do = """
        made += 1
        j = made
        if acquire(desk, patience=5 * times[j], priority=j % 3):
            delay(times[j + 200])
            release(desk)
            record('served', j)
        """''')
    env, served = simpy.Environment(), []
    desk = simpy.PriorityResource(env, 2)

    def caller(j):
        yield env.timeout(0.2113 * j)
        with desk.request(j % 3) as turn:
            if turn in (yield turn | env.timeout(5 * TIMES[j])):
                yield env.timeout(TIMES[j + 200])
                served.append(("served", env.now, j))

    for j in range(1, 200):
        env.process(caller(j))
    env.run(40)
    assert len(desk.queue) > model.events["caller.give_up_desk"].size
    assert in_order(each for each in on_engine(model) if each[0] == "served") == in_order(served)
