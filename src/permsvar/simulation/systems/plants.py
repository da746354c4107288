"""Process plants: tanks and rooms, the switches and controllers that regulate them, and the meters in between."""

from dataclasses import dataclass, field

import numpy as np

from permsvar.core.jit import compiled
from permsvar.simulation.systems.dice import Dice, System, coarsen, delayed, smooth, unit

#: What a part makes of u, the weighted sum of its inputs, and of its own outside influence.
#: LAG: x ← keep · x + u, within its limits. With keep = 1 that is a store, or a controller's integral action.
#: RELAY: x ← 1 if u is over the upper limit, 0 if it is under the lower one, and otherwise as it was.
#: GATE: x ← the product of its inputs.
LAG, RELAY, GATE = 0, 1, 2
UNLIMITED = (-1e9, 1e9)
#: The rows in which the meters settle, before the record begins.
BURN_IN = 20


@compiled
def _run(parts: np.ndarray, links: np.ndarray, weights: np.ndarray, outside: np.ndarray) -> np.ndarray:
    """A part is (kind, keep, lower limit, upper limit, start). A link is (effect, cause, delay), sorted by effect."""
    x = np.zeros(outside.shape)
    x[0] = parts[:, 4]
    for t in range(1, len(x)):
        k = 0
        for v in range(len(parts)):
            kind, keep, lower, upper, _ = parts[v]
            total = outside[t, v]
            product = 1.0
            while k < len(links) and links[k, 0] == v:
                term = weights[k] * x[max(t - links[k, 2], 0), links[k, 1]]
                total += term
                product *= term
                k += 1
            if kind == LAG:
                x[t, v] = min(max(keep * x[t - 1, v] + total, lower), upper)
            elif kind == RELAY:
                x[t, v] = 1.0 if total > upper else 0.0 if total < lower else x[t - 1, v]
            else:
                x[t, v] = product
    return x


@dataclass
class _Plant:
    """A plant under construction. Levels and flows are of order 1, and times are in steps of the simulation."""

    dice: Dice
    length: int
    #: The steps in a recorded row, and those in which a typical tank fills.
    pace: int
    filling_time: float
    parts: list[tuple[float, ...]] = field(default_factory=list)
    #: (effect, cause, delay, weight)
    links: list[tuple[int, int, int, float]] = field(default_factory=list)
    outside: list[np.ndarray] = field(default_factory=list)
    #: By part, the sensor's error: an added one, and one in proportion to the value.
    errors: list[tuple[float, float]] = field(default_factory=list)
    #: The valves that report when they are on their way.
    travelling: list[int] = field(default_factory=list)

    def add(
        self,
        kind: int,
        keep: float = 0.0,
        limits: tuple[float, float] = UNLIMITED,
        start: float = 0.0,
        outside: np.ndarray | float = 0.0,
        error: tuple[float, float] = (0.0, 0.0),
    ) -> int:
        self.parts.append((kind, keep, *limits, start))
        self.outside.append(np.broadcast_to(outside, self.length))
        self.errors.append(error)
        return len(self.parts) - 1

    def connect(self, cause: int, effect: int, weight: float, delay: int | None = None) -> None:
        if delay is None:
            delay = int(self.dice.choice([0, 1, 1, 1, 1, 1, 2, 2, 3, 5]))
        self.links.append((effect, cause, max(delay, int(cause >= effect)), weight))

    def wander(self, steps: float) -> np.ndarray:
        return unit(smooth(self.dice.standard_normal(self.length), steps))

    def command(self) -> int:
        """Add a switch that an operator sets, seldom or often."""
        pauses = self.dice.jobs(self.length, self.filling_time * self.dice.log(0.02, 0.3)) > 0
        return self.add(LAG, outside=1.0 - pauses, start=1.0)

    def switch(self, sensor: int, lower: float, upper: float, sign: float) -> int:
        """Add a switch that goes on where sign · sensor is high, and off where it is low."""
        low, high = sorted((sign * lower, sign * upper))
        noise = self.errors[sensor][0] * self.dice.standard_normal(self.length) * self.dice.chance(0.5)
        relay = self.add(RELAY, limits=(low, high), outside=noise)
        self.connect(sensor, relay, sign)
        return relay

    def follower(self, *switches: int) -> int:
        """Add a switch that is on while all of these are."""
        gate = self.add(GATE)
        for switch in switches:
            self.connect(switch, gate, 1.0)
        return gate

    def meter(self, source: int, gain: float, settling: float, drift: float = 0.0) -> int:
        """Add a first-order response to the source, such as a flow or a concentration."""
        dice = self.dice
        keep = np.exp(-1 / settling)
        disturbance = drift * (1 - keep) * self.wander(self.filling_time * dice.log(0.3, 30))
        added = dice.log(0.002, 0.08) * (drift > 0 or dice.chance(0.4))
        meter = self.add(LAG, keep, outside=disturbance, error=(added, dice.log(0.002, 0.05) * (drift == 0)))
        self.connect(source, meter, gain * (1 - keep))
        return meter

    def line(self, switch: int, rate: float, interlock: int | None) -> int:
        """Add what lies between a switch and a tank, and return the last of it: perhaps a pump, and mostly a flow."""
        dice = self.dice
        if dice.chance(0.4):
            self.travelling.append(switch)
        if interlock is not None:
            switch = self.follower(switch, interlock)
        elif dice.chance(0.5):
            switch = self.follower(switch)
        flow = self.meter(switch, rate, dice.log(0.3, 2.5 * self.pace))
        if dice.chance(0.5):
            trigger = rate * dice.uniform(0.1, 0.7)
            doser = self.switch(flow, trigger, trigger, 1.0) if dice.chance(0.7) else self.follower(switch)
            if dice.chance(0.75):
                self.meter(doser, dice.choice([-1, 1]), dice.log(1, 20) * self.pace, drift=dice.log(0.03, 1.5))
        if dice.chance(0.25):  # a pressure
            self.meter(flow, dice.choice([-1, 1]), dice.log(0.3, 5), drift=dice.log(0.01, 0.3))
        if dice.chance(0.1):  # a totaliser
            self.connect(flow, self.add(LAG, 1.0), 1 / self.filling_time)
        return flow

    def tanks(self, size: int) -> None:
        """Add tanks in a row, from the last one up, until there are `size` parts. Each level calls for its feed."""
        dice = self.dice
        rate = 1.0
        if dice.chance(0.6):
            outflow = self.meter(self.command(), rate, dice.log(0.3, 3))
        else:
            demand = dice.influence(self.length, self.filling_time / 20, "gaussian")
            outflow = self.add(LAG, outside=(1 + dice.log(0.03, 0.5) * demand).clip(0), error=(0.0, 0.01))
        noise = dice.log(0.03, 3) / self.filling_time * self.pace
        start = dice.uniform(-1, 0) if dice.chance(0.4) else 0.5
        while len(self.parts) < size:
            leak = dice.chance(0.3) * dice.log(0.01, 0.3) * self.wander(self.filling_time * dice.log(0.01, 1))
            per_step = dice.lognormal(0, 0.35) / self.filling_time
            tank = self.add(LAG, 1.0, (-1.2, 1.6), start, per_step * leak, (noise * dice.lognormal(0, 0.4), 0.0))
            rate *= dice.uniform(1.05, 1.7)
            interlock = self.command() if dice.chance(0.12) else None
            inflow = self.line(self.switch(tank, 0.0, 1.0, -1.0), rate, interlock)
            delay = int(dice.chance(0.7))
            self.connect(inflow, tank, per_step, delay)
            self.connect(outflow, tank, -per_step, delay)
            outflow = inflow
            if dice.chance(0.12):
                return

    def room(self, weather: int | None) -> int:
        """Add a leaky store under a disturbance, with on/off or PI control. Return the disturbance."""
        dice = self.dice
        if weather is None or dice.chance(0.4):
            weather = self.add(LAG, outside=self.wander(self.pace * dice.log(3, 100)))
        loss = 1 / (1 + self.pace * dice.log(2, 40))
        own = dice.log(0.01, 0.5) * np.sqrt(loss) * dice.standard_normal(self.length)
        room = self.add(LAG, 1 - loss, outside=own, error=(dice.chance(0.4) * dice.log(0.003, 0.1), 0.0))
        self.connect(weather, room, loss * dice.log(0.2, 1.2))
        if dice.chance(0.45):
            band = dice.log(0.03, 0.8)
            heater = self.switch(room, 2 - band, 2 + band, -1.0)
            self.connect(heater, room, loss * dice.uniform(3, 7), int(dice.choice([1, 1, 2, 3])))
            return weather

        # u(t) = u(t − 1) + gain · ((1 + reset) e(t) − e(t − 1)), where e is the set point less the room.
        gain = dice.log(0.05, 0.5) / loss
        reset = loss * dice.log(0.3, 2)
        inputs = [(room, -1.0)]
        if dice.chance(0.7):
            settings = dice.standard_normal(self.length)[
                np.cumsum(dice.random(self.length) < loss * dice.log(0.02, 0.3))
            ]
            inputs.append((self.add(LAG, outside=settings), 1.0))
        limits = (-dice.log(1, 4), dice.log(1, 4)) if dice.chance(0.25) else UNLIMITED
        heater = self.add(LAG, 1.0, limits, error=(dice.log(1e-4, 0.03), 0.0))
        delay = int(dice.chance(0.3))
        for source, sign in inputs:
            self.connect(source, heater, sign * gain * (1 + reset), delay)
            self.connect(source, heater, -sign * gain, delay + 1)
        self.connect(heater, room, loss, 1)
        return weather

    def record(self, rows: int) -> System:
        """Run the plant, and return what its instruments show."""
        dice = self.dice
        table = np.array(sorted(self.links))
        links = table[:, :3].astype(np.int64)
        x = _run.machine_code(np.array(self.parts), links, table[:, 3].copy(), np.column_stack(self.outside))
        for valve in self.travelling:
            before = delayed(x[:, valve], int(dice.integers(1, 2 * self.pace + 1)))
            x[:, valve] = np.where(before == x[:, valve], 1 + before, 0)

        is_averaged = self.pace > 1 and dice.chance(0.15)
        x = coarsen(dice, x, self.pace, rows) if is_averaged else x[self.pace - 1 :: self.pace][-rows:]
        added, proportional = np.array(self.errors).T
        x = x * (1 + proportional * dice.standard_normal(x.shape)) + added * dice.standard_normal(x.shape)
        truth = np.zeros((len(self.parts), len(self.parts)), bool)
        truth[links[:, 0], links[:, 1]] = True
        return x.round(int(dice.integers(3, 6))), truth, 0.08


def plants(dice: Dice, d: int, n: int) -> System:
    """Tanks in rows, each filled through valves and pumps that its level switches."""
    n = max(n, int(dice.log(600, 6000)))
    pace = int(dice.choice([1, 1, 1, 2, 5]))
    filling_rows = max(n / dice.log(15, 200), 5)
    plant = _Plant(dice, (n + BURN_IN) * pace, pace, filling_rows * pace)
    while len(plant.parts) < max(d, 4):
        plant.tanks(max(d, 4))
    return plant.record(n)


def regulators(dice: Dice, d: int, n: int) -> System:
    """Rooms under thermostats or PI controllers, which have next to no noise of their own."""
    pace = int(dice.choice([1, 1, 1, 3]))
    plant = _Plant(dice, (n + BURN_IN) * pace, pace, 30 * pace)
    weather = None
    while len(plant.parts) < d:
        weather = plant.room(weather)
    return plant.record(n)


def modes(dice: Dice, d: int, n: int) -> System:
    """Measurements that answer each other and a few modes of operation. Each mode has an effect of its own."""
    truth = dice.wiring(d)
    x = np.empty((n, d))
    memory = dice.log(0.1, 10)
    for v in range(d):
        causes = np.flatnonzero(truth[v])
        if not len(causes) and (v == 0 or dice.chance(0.3)):
            rate = dice.log(0.02, 1)
            spells = np.arange(n) // int(1 / rate) if dice.chance(0.3) else np.cumsum(dice.random(n) < rate)
            x[:, v] = dice.integers(dice.integers(2, 6), size=n + 1)[spells]
            continue
        total = dice.standard_normal(n)
        for cause in causes:
            push = x[:, cause]
            if not truth[cause].any() and (push % 1 == 0).all():
                push = dice.standard_normal(5)[push.astype(int)]
            total += dice.log(0.2, 2) * dice.choice([-1, 1]) * delayed(unit(push), int(dice.log(0.6, 4)))
        x[:, v] = smooth(total, memory * dice.lognormal(0, 0.7))
    return x, truth, 0.1
