"""The one way in which statistical tests compare an estimate with an independent answer."""


def assert_close(estimate, exact, *, stderr_below, within=4.0):
    """`estimate` lies `within` standard errors of `exact`, and its standard error is small enough to tell."""
    assert estimate.stderr < stderr_below, f"standard error {estimate.stderr:.3g} is too wide"
    assert abs(estimate.value - exact) <= within * estimate.stderr + 1e-9 * max(1.0, abs(exact)), (
        f"{estimate.value:.6g} ± {estimate.stderr:.2g} is not {exact:.6g}"
    )


def assert_sharp(estimate, exact):
    """As `assert_close`, with a standard error under 1%, so that a bias of 5% is over five of them."""
    assert_close(estimate, exact, stderr_below=0.01 * abs(exact))
