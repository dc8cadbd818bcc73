"""On generated models, what the checks promise agrees with an exact Markov chain."""

from support.handwritten import validity, verdict
from support.stats import assert_close
from support.tokens import THETA, Chain, Tokens

import gsmp


def test_no_pair_that_is_proven_to_commute_changes_the_exact_mean():
    proven = refuted = 0
    for seed in range(24):
        tokens = Tokens(seed, twists=1 + seed % 3)
        commuting, matter = validity(tokens.model()).commuting(), Chain(tokens, THETA).pairs_that_matter()
        assert not commuting & matter, seed
        proven += sum(first < second for first, second in commuting)
        refuted += len(matter)
    assert proven > 30 and refuted >= 10


def test_ipa_marked_valid_agrees_with_the_exact_derivative():
    checked = 0
    for seed in range(100, 120):
        tokens = Tokens(seed)
        model = tokens.model(replications=500)
        if verdict(model).status == "valid":
            found = gsmp.estimate(model, method="ipa", seed=seed, engine="simpy")["y"].gradient["theta"]
            assert_close(found, tokens.derivative(), stderr_below=0.2)
            checked += 1
    assert checked >= 5
