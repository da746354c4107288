"""The random parts that the mechanisms are built from: wirings, signals and responses."""

import numpy as np
from scipy.signal import lfilter

#: Rows by variables, the (effect, cause) truth, and the share of the usual measurement faults that suit it.
System = tuple[np.ndarray, np.ndarray, float]
SIGNALS = ("gaussian", "heavy", "skewed", "showers", "spells", "levels", "switch", "bounded", "pink", "jobs")


def unit(values: np.ndarray) -> np.ndarray:
    return (values - values.mean(axis=0)) / (values.std(axis=0) + 1e-12)


def smooth(line: np.ndarray, rows: float) -> np.ndarray:
    """Return the output of a store that empties in about this many rows."""
    keep = np.exp(-1 / max(rows, 1e-3))
    return lfilter([1 - keep], [1, -keep], line, axis=0, zi=keep * line.mean(axis=0, keepdims=True))[0]


def delayed(line: np.ndarray, rows: int) -> np.ndarray:
    return np.append(np.full(rows, line[0]), line[: len(line) - rows])


def coarsen(dice: "Dice", values: np.ndarray, factor: int, rows: int) -> np.ndarray:
    """Return the last `rows` steps of a finer record: each step's mean, or one instant of it."""
    blocks = values[len(values) - rows * factor :].reshape(rows, factor, -1)
    if factor > 1 and dice.chance(0.3):  # each instrument has its own moment and its own window
        ends = dice.integers(factor, size=blocks.shape[2]) * dice.chance(0.6)
        spans = np.where(
            dice.random(len(ends)) < 0.5, 1, (factor * 2 ** dice.uniform(-0.5, 1.5, len(ends))).astype(int)
        )
        sums, last = values.cumsum(axis=0), np.arange(len(values) - 1, 0, -factor)[:rows][::-1, None] - ends
        return (np.take_along_axis(sums, last, 0) - np.take_along_axis(sums, last - spans, 0)) / spans
    return blocks.mean(axis=1) if dice.chance(0.55) else blocks[:, -1].copy()


class Dice(np.random.Generator):
    def chance(self, probability: float) -> bool:
        return bool(self.random() < probability)

    def log(self, low: float, high: float) -> float:
        """Draw evenly on a logarithmic scale."""
        return float(low * (high / low) ** self.random())

    def share(self, none: float, everyone: float) -> float:
        """Draw the share of variables that have some trait: none or all with these chances, else any."""
        return float(self.choice([0.0, 1.0, self.random()], p=[none, everyone, 1 - none - everyone]))

    def wiring(self, d: int) -> np.ndarray:
        """Return an acyclic (effect, cause) matrix in which causes come first."""
        links: np.ndarray = np.zeros((d, d), bool)
        degree, gap = self.log(0.7, 3.5), np.subtract.outer(np.arange(d), np.arange(d))
        match self.choice(["random", "tree", "hubs", "local", "layers", "modules"]):
            case "random":
                links = self.random((d, d)) < min(2 * degree / max(d - 1, 1), 0.85)
            case "tree":
                reach = self.geometric(self.uniform(0.2, 0.8), d)
                links[np.minimum(np.arange(d) + reach, d - 1), np.arange(d)] = True
                links = links[::-1, ::-1].T if self.chance(0.4) else links
            case "hubs":
                for v in range(1, d):
                    pull = (links[:, :v].sum(axis=0) + 0.4) ** self.uniform(0.6, 1.6)
                    links[v, self.choice(v, min(v, 1 + self.poisson(degree / 2)), False, pull / pull.sum())] = True
                links = links[::-1, ::-1].T if self.chance(0.25) else links
            case "local":
                links = self.random((d, d)) < 0.9 * np.exp((1 - np.abs(gap)) / degree)
            case "layers":
                layer = np.sort(self.integers(self.integers(2, 5), size=d))
                links = (layer[:, None] == layer + 1) & (self.random((d, d)) < min(3.5 * degree / d, 0.9))
                links |= self.random((d, d)) < 0.4 / d
            case _:
                module = np.arange(d) // self.integers(3, 8)
                links = (module[:, None] == module) & ((gap == 1) | (self.random((d, d)) < degree / 6))
                links |= self.random((d, d)) < 0.4 / d
        return links & (gap > 0)

    def signal(self, n: int, kind: str, pace: float = 1.0) -> np.ndarray:
        """Return an outside influence with variance 1. `pace` is the rows in one measured step."""
        line = self.standard_normal(n)
        if kind == "heavy":
            line = self.standard_t(self.uniform(2.2, 6), n)
        elif kind == "skewed":
            line = self.gamma(self.log(0.05, 3), size=n)
        elif kind == "showers":
            line = (self.random(n) < self.log(0.005, 0.2) / pace) * self.lognormal(size=n) + 0.01 * line
        elif kind == "spells":
            line = line * np.exp(self.uniform(0.4, 1.1) * unit(smooth(self.standard_normal(n), pace * self.log(5, 80))))
        elif kind in ("levels", "switch"):
            spell = np.cumsum(self.random(n) < self.log(0.008, 0.3) / pace)
            line = (spell % 2 if kind == "switch" else self.random(spell[-1] + 1)[spell]) + self.log(0.003, 0.1) * line
        elif kind == "bounded":
            line = self.random(n)
        elif kind == "pink":  # memory at every scale
            slope, spans = self.uniform(-0.15, 0.45), pace * self.log(0.2, 2) * 5.0 ** np.arange(4)
            line = sum(span**slope * unit(smooth(self.standard_normal(n), span)) for span in spans)
        elif kind == "waves":  # it swings, but keeps no exact time
            turn, keep = 2 * np.pi / (pace * self.log(5, 200)), self.log(0.02, 0.3)
            line = unit(lfilter([1], [1, -np.exp(turn * (1j - keep))], line).real)
            line = np.maximum(line + self.uniform(0.5, 3), 0) ** self.uniform(1, 2) * self.lognormal(
                0, self.log(0.01, 0.3), n
            )
        elif kind == "jobs":
            line = self.jobs(n, pace) * self.lognormal(0, self.log(0.05, 0.8), n) + self.log(0.005, 0.15) * line
        return unit(line)

    def jobs(self, n: int, pace: float) -> np.ndarray:
        """Return work that comes in spells of about size 1, on a timetable or at random."""
        gap = min(pace * self.log(20, 600), n / 2)
        starts: np.ndarray = np.arange(self.uniform(0, gap), n, gap)
        starts = starts if self.chance(0.5) else self.uniform(0, n, len(starts))
        line, lasting, unlike = np.zeros(n), gap * self.log(0.01, 0.45), self.log(0.05, 1)
        for start in starts.astype(int):
            line[start : start + 1 + int(lasting * self.lognormal(0, unlike))] += self.lognormal(0, unlike)
        return line

    def cycle(self, n: int, period: float) -> np.ndarray:
        """Return a wave or a working day, whose strength may change from turn to turn."""
        phase = np.arange(n) / period + self.random()
        if self.chance(0.6):
            line = sum(self.normal() / h**1.5 * np.sin(2 * np.pi * h * (phase + self.random())) for h in (1, 2, 3))
        else:
            line = smooth(1.0 * (phase % 1 < self.uniform(0.1, 0.6)), period * self.log(0.003, 0.1))
        turns = self.lognormal(0, self.choice([0, 0.1, 0.4]), int(phase[-1]) + 1)
        return unit(line * turns[phase.astype(int)])

    def influence(self, n: int, pace: float, kind: str) -> np.ndarray:
        """Return something that many variables may feel: a cycle, or a slow or a fast signal."""
        if self.chance(0.35):
            return self.cycle(n, pace * self.log(6, 400))
        return unit(smooth(self.signal(n, kind, pace), pace * self.log(0.1, 200)))

    def bend(self, line: np.ndarray) -> np.ndarray:
        """Pass a standardised cause through a saturation, a threshold, a switch, a fold or a steepening."""
        shifted = line - self.normal(0, 0.6)
        shapes = (np.tanh(1.5 * shifted), np.maximum(shifted, 0), 1.0 * (shifted > 0), np.abs(shifted))
        return unit([*shapes, np.exp(0.7 * line.clip(-5, 5))][self.choice(5, p=[0.3, 0.3, 0.15, 0.1, 0.15])])
