"""The closed forms, against numerical optimisers and worked values."""

import math

import numpy as np
import pytest
from agent_helpers import random_scenario
from scipy.optimize import minimize_scalar
from scipy.special import wrightomega

import oracle
from omora_gym import Scenario, allocation
from omora_gym.scenario.devices import device_constants


def least(function, low, high):
    """The least value of a convex function on an interval, ends included."""
    found = minimize_scalar(
        lambda x: function(low + x * (high - low)), bounds=(0, 1), options={"xatol": 1e-12}
    )
    return min(found.fun, function(low), function(high))


def cases(count):
    rng = np.random.default_rng(0)
    for _ in range(count):
        scenario = random_scenario(rng, num_servers=1, server_capacity=9)
        gain, price = 10 ** rng.uniform(-12, -7), 10 ** rng.uniform(-9, -5.5)
        yield scenario, device_constants(scenario)[0], gain, price, rng


def test_the_closed_forms_give_worked_values():
    device = device_constants(Scenario())[0]
    assert allocation.best_cpu_hz(device, 1e-7) == pytest.approx(6.72293e8, rel=1e-5)
    assert allocation.best_tx_power_w(device, 1e-9, 1e-7) == pytest.approx(0.0441695, rel=1e-5)


def test_the_cpu_frequency_minimises_p2_1():
    for scenario, device, _, price, _ in cases(60):

        def value(f, s=scenario, price=price):
            return s.kappa * f**3 - price * f * s.slot_s / s.cycles_per_bit[0]

        best = value(allocation.best_cpu_hz(device, price))
        assert best == pytest.approx(least(value, 0, scenario.max_cpu_hz), rel=1e-9, abs=1e-15)


def test_the_transmit_power_minimises_p2_2():
    for scenario, device, gain, price, _ in cases(60):

        def value(p, s=scenario, gain=gain, price=price):
            served = oracle.offload_rate(s, [1], [gain], p) * s.slot_s
            return oracle.offload_power(s, p) - price * served

        best = value(allocation.best_tx_power_w(device, gain, price))
        assert best == pytest.approx(least(value, 0, scenario.max_tx_power_w), rel=1e-9, abs=1e-15)


@pytest.mark.parametrize("capped", [False, True])
def test_the_joint_allocation_matches_a_nested_search(capped):
    reached = set()
    for s, device, gain, price, rng in cases(120):
        gamma, most = s.cycles_per_bit[0], rng.uniform(0, 4e6) if capped else math.inf
        f, p, rate = allocation.best_allocation(device, gain, price, most)
        radio = oracle.offload_rate(s, [1], [gain], s.max_tx_power_w)
        local = s.max_cpu_hz / gamma
        assert 0 <= f <= s.max_cpu_hz * (1 + 1e-12) and 0 <= p <= s.max_tx_power_w
        assert rate == pytest.approx(f / gamma + oracle.offload_rate(s, [1], [gain], p), abs=1e-3)
        if local + radio < s.min_rate_bps:
            assert (f, p) == pytest.approx((s.max_cpu_hz, s.max_tx_power_w))
            reached.add("outage")
            continue

        def power(total, s=s, gain=gain, gamma=gamma, radio=radio, local=local):
            def split(r):
                tx_w = (2 ** ((total - r) / s.bandwidth_hz) - 1) * s.noise_floor_w / gain
                return s.kappa * (r * gamma) ** 3 + s.amplifier_coefficient * tx_w

            return least(split, max(total - radio, 0), min(total, local))

        top = min(local + radio, max(most, s.min_rate_bps))
        worth = price * s.slot_s
        best = least(lambda r, power=power, worth=worth: power(r) - worth * r, s.min_rate_bps, top)
        ours = s.kappa * f**3 + s.amplifier_coefficient * p - worth * rate
        assert s.min_rate_bps <= rate * (1 + 1e-12) and rate <= top * (1 + 1e-12)
        assert ours == pytest.approx(best, rel=1e-6, abs=1e-9)
        reached.add("floor" if rate == s.min_rate_bps else "cap" if rate == most else "free")
    assert reached == {"outage", "floor", "free", *["cap"] * capped}


def test_the_split_solves_its_equation_at_every_scale():
    totals = np.concatenate([np.linspace(-60, 60, 481), [1e3, 1e9]])
    found = [allocation._wright_omega(total) for total in totals]
    assert found == pytest.approx(wrightomega(totals), rel=1e-11)
