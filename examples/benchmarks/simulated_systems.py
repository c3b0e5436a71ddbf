"""Random systems of many kinds, on which the rules and constants of the searches are settled.

`record(seed)` draws a kind, its parameters, an input, a length and a noise level.
"""

from typing import NamedTuple

import numpy as np
from scipy import signal

TEST = 1500
START = 20  # measured samples that start a test run


class Case(NamedTuple):
    name: str
    u: np.ndarray
    y: np.ndarray
    test_u: np.ndarray
    test_y: np.ndarray
    truth: np.ndarray  # test_y without noise
    noise: float

    def error(self, predicted):
        """The RMSE against the truth over its deviation. A third of the noise is as good as 0."""
        squares = np.mean((predicted - self.truth)[START:] ** 2) + (self.noise / 3) ** 2
        return float(np.fmin(np.sqrt(squares) / self.truth.std(), 2.0))


def linear_block(rng, pace, order=None):
    order, cutoff = order or rng.integers(1, 4), pace * rng.uniform(0.06, 0.5)
    b, a = signal.cheby1(order, rng.uniform(0.3, 6), cutoff)
    b = np.convolve(b, [1, rng.uniform(-0.6, 0.6)])

    def block(x):
        x = signal.lfilter(b, a, x)
        return x / x.std()

    return block


def static_curve(rng):
    a, b = rng.uniform(0.5, 1.5), rng.uniform(-0.7, 0.7)
    return [
        lambda x: np.tanh(a * x + b),
        lambda x: x + 0.3 * a * x**2 + 0.2 * b * x**3,
        lambda x: np.clip(x, -a, a + b + 0.3),
        lambda x: np.logaddexp(0, 4 * (x + b)) / 4 + 0.2 * x,
        lambda x: x - np.clip(x, -a / 2, a / 2),
        lambda x: np.abs(x + b),
    ][rng.integers(6)]


def recursion(step, state, u):
    outputs = np.empty(len(u))
    for t, value in enumerate(u):
        outputs[t] = state[0]
        state = step(*state, value)
    return outputs


def linear(rng, u, pace):
    return linear_block(rng, pace)(u[:, 0])


def wiener(rng, u, pace):
    return static_curve(rng)(linear_block(rng, pace)(u[:, 0]))


def hammerstein(rng, u, pace):
    return linear_block(rng, pace)(static_curve(rng)(u[:, 0]))


def sandwich(rng, u, pace):
    return linear_block(rng, pace)(wiener(rng, u, pace))


def resonant(rng, u, pace):
    w, damping = pace * rng.uniform(0.2, 0.6), rng.uniform(0.08, 0.3)
    cubic = rng.uniform(0.02, 0.15)

    def step(x, v, force):
        for _ in range(4):
            v += w / 4 * (force - x - cubic * x**3 - 2 * damping * v)
            x += w / 4 * v
        return x, v

    return recursion(step, (0.0, 0.0), u[:, 0])


def saturating(rng, u, pace):
    """Two vessels in a row, which can overflow."""
    rate, top = pace * rng.uniform(0.03, 0.25), rng.uniform(1.2, 2.0)

    def step(low, high, flow):
        low = np.clip(low + rate * (np.sqrt(high) - np.sqrt(low)), 0, top)
        return low, np.clip(high + rate * (1 + 0.4 * flow - np.sqrt(high)), 0, top + 0.3)

    return recursion(step, (1.0, 1.0), u[:, 0])


def integrating(rng, u, pace):
    """A mass with friction."""
    rate, friction = pace * rng.uniform(0.05, 0.4), rng.uniform(0, 0.5)

    def step(x, v, force):
        return x + v, v + rate * (force - v - friction * np.tanh(5 * v))

    return recursion(step, (0.0, 0.0), u[:, 0] - u[:, 0].mean())


def bilinear(rng, u, pace):
    """A heat exchanger: the flow sets both the rate and the gain."""
    rate = pace * rng.uniform(0.05, 0.4)

    def step(x, inputs):
        return (x + rate * (inputs[1] + 1 - np.exp(0.3 * inputs[0]) * x),)

    return recursion(step, (1.0,), u)


def delayed(rng, u, pace):
    """A plant with a dead time on each input."""
    parts = [
        rng.uniform(0.3, 1) * linear_block(rng, pace, 1)(np.roll(x, rng.integers(15))) for x in u.T
    ]
    return sum(parts) + 0.25 * parts[0] * parts[1] + 0.15 * parts[-1] ** 2


def polynomial(rng, u, pace):
    """Short memory, and kernels of full rank."""
    lags = np.column_stack([np.roll(u[:, 0], lag) * 0.7**lag for lag in range(5)])
    square, cube = rng.standard_normal((5, 5)), rng.standard_normal((5, 5, 5))
    cubic = np.einsum("ti,tj,tk,ijk->t", lags, lags, lags, cube)
    return lags @ rng.standard_normal(5) + 0.3 * np.sum(lags @ square * lags, 1) + 0.08 * cubic


KINDS = [
    *(linear, wiener, hammerstein, sandwich, resonant),
    *(saturating, integrating, bilinear, delayed, polynomial),
]


def excitation(rng, samples, inputs, pace):
    style = ("white", "smooth", "steps")[rng.integers(3)]
    u = rng.standard_normal((samples, inputs))
    if style == "smooth":
        order, cutoff = rng.integers(1, 5), pace * rng.uniform(0.1, 0.5)
        u = signal.lfilter(*signal.butter(order, cutoff), u, axis=0)
    if style == "steps":
        holds = np.cumsum(rng.random(u.shape) < pace * rng.uniform(0.08, 0.4), axis=0)
        u = np.take_along_axis(rng.uniform(-1, 1, u.shape), holds.clip(max=samples - 1), axis=0)
    return style, u / u.std(axis=0)


def record(seed, samples=None, slow=False):
    """A `slow` one is like a process plant: sampled fast, and with a wandering disturbance."""
    pace = 0.3 if slow else 1.0
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    drawn, level = int(rng.choice([300, 500, 1000, 2000])), rng.choice([0.003, 0.02, 0.06, 0.2])
    samples, inputs = samples or drawn, {bilinear: 2, delayed: rng.integers(2, 6)}.get(kind, 1)
    style, u = excitation(rng, 200 + samples + TEST, inputs, pace)
    u, truth = u[200:], kind(rng, u, pace)[200:]
    pole = rng.choice([0.0, 0.0, 0.8])
    noise = signal.lfilter([np.sqrt(1 - pole**2)], [1, -pole], rng.standard_normal(len(u)))
    if slow:
        noise = 0.3 * noise + signal.lfilter([0.24], [1, -0.97], rng.standard_normal(len(u)))
        level = max(level, 0.05)
    size = level * truth.std() * (0.1 if kind is integrating else 1)
    y, name = truth + size * noise, f"{kind.__name__}, {samples} {style}, noise {level:g}"
    return Case(name, u[:samples], y[:samples], u[samples:], y[samples:], truth[samples:], size)


def servo(seed, samples=None):
    """A stage with dry friction that tracks a path in closed loop. Its test adds jolts of force."""
    rng, samples = np.random.default_rng(seed), samples or 8000
    rate, friction, bias, w = rng.uniform([0.002, 0.1, -0.05, 0.05], [0.02, 0.5, 0.05, 0.15])
    speeds = [0.0]
    while len(speeds) < samples:
        goal = rng.choice([-1, -0.6, -0.3, 0, 0.3, 0.6, 1])
        ramp = np.linspace(speeds[-1], goal, int(abs(goal - speeds[-1]) / rate / 1.5) + 5)
        speeds += [*ramp, *[goal] * rng.integers(50, 300)]
    speeds = speeds[:samples] - np.mean(speeds[:samples])

    def run(jolts):
        x, v, last, rows = 0.0, 0.0, 0.0, []
        for place, speed, jolt in zip(np.cumsum(speeds), speeds, jolts, strict=False):
            seen = 0.002 * round(x / 0.002)  # the encoder
            wish = w * w * (place - seen) + 1.4 * w * (speed - seen + last)
            force, last = np.clip(wish / rate + jolt, -6, 6), seen
            rows.append((force, seen))
            for _ in range(2):
                v += rate / 2 * (force - v - friction * np.tanh(100 * v) - bias)
                x += v / 2
        return np.transpose(rows)

    training, test = run(np.zeros(samples)), run(rng.integers(-1, 2, samples).repeat(200))
    return Case(f"servo, {samples}", *training, *test, test[1], 0.0)
