"""A simulated water plant with switched pumps, and faults like the attacks that are staged on such testbeds."""

import numpy as np
import pandas as pd

ATTACKS = ("forced pump", "spare pump", "false level", "ramping level", "false analyser")
STAGES = 5
LOW, HIGH, TRIP = 500, 800, 1000


def simulate_attack(attack, seed, n_normal=1500, n_incident=300):
    """Return the normal rows, the incident's rows, and the attacked variable.

    Each stage's pump fills its tank from the one before, from a LOW reading to a HIGH one. Its flow follows with a lag,
    and raises a pressure. An analyser drifts, and runs away without flow. Spare pumps and alarms are normally off.
    """
    rng = np.random.default_rng(seed)
    onset = 500 + n_normal
    stage = rng.integers(STAGES)
    capacity = rng.uniform(1.6, 2.6, STAGES)
    level = rng.uniform(LOW, HIGH, STAGES)
    pump = rng.random(STAGES) < 0.5
    flow, spare, drift, stale = np.zeros((4, STAGES))
    sign = rng.choice([-1, 1])
    rows = []
    for row in range(onset + n_incident):
        active = attack if row >= onset else None
        reading = level + rng.normal(0, 0.5, STAGES)
        if active == "false level":
            reading[stage] = 650 + 250 * sign
        if active == "ramping level":
            reading[stage] += 4 * sign * (row - onset)
        if row == onset:
            forced = not pump[stage]
        pump = (reading < LOW) | (pump & (reading < HIGH))
        if active == "forced pump":
            pump[stage] = forced
        spare[stage] = active == "spare pump"
        drift += rng.normal(0, 0.02, STAGES)
        stale = np.where(flow < 0.1, stale + 0.002 * (1 + stale), 0.9 * stale).clip(max=20)
        analyser = 200 + drift + stale + rng.normal(0, 0.03, STAGES)
        if active == "false analyser":
            analyser[stage] = 200 + 10 * sign
        metered = flow * (1 + rng.normal(0, 0.01, STAGES))
        pressure = 2 + 5 * flow**2 + rng.normal(0, 0.1, STAGES)
        rows.append(np.concatenate([reading, pump, spare, metered, pressure, analyser, reading > TRIP]))
        flow += 0.5 * ((pump + spare) * capacity * np.append(True, level[:-1] > 250) - flow)
        flow[flow < 0.01] = 0
        level = (level + flow - np.append(flow[1:], 1.0)).clip(0, 1200)
    kinds = ("level", "pump", "spare", "flow", "pressure", "analyser", "alarm")
    frame = pd.DataFrame(rows, columns=[f"{kind}{index}" for kind in kinds for index in range(STAGES)])
    root = "spare" if attack == "spare pump" else attack.split()[1]
    return frame[500:onset], frame[onset:], f"{root}{stage}"
