#!/usr/bin/env python3
"""Writes a made-up day of adverts that were shown, as CSV: python3 datasets/clicks.py DAY [ROWS] > day.csv

Each user, advert and site has an effect on the odds of a click, and so has each pair of an advert and a device.
"""

import math
import random
import sys

DEVICES = ["desktop", "phone", "tablet"]

# Of the generator's methods, only this one gives the same numbers in every version of Python.
uniform = random.Random(int(sys.argv[1])).random


def long_tailed(count: int) -> int:
    return int(count ** uniform())


print("user,advert,site,device,position,clicked")
for _ in range(int(sys.argv[2]) if len(sys.argv) > 2 else 40_000):
    user, advert, site = long_tailed(100_000), long_tailed(300), long_tailed(1000)
    device, position = int(3 * uniform()), 1 + int(5 * uniform())
    effects = math.sin(user**2) + math.sin(3 * advert) + math.sin(5 * site) + 2 * math.sin(advert * (device + 7))
    chance = 1 / (1 + math.exp(1 + 0.2 * position - 0.6 * effects))
    print(f"u{user}", f"a{advert}", f"s{site}", DEVICES[device], position, int(uniform() < chance), sep=",")
