#!/usr/bin/env python3
"""Writes made-up motor policies as CSV: python3 datasets/claims.py [ROWS] > claims.csv

Claims come at a rate of 0.2 a year, times the factors below. Each costs 1,000 on average, or 1,500 in the city.
"""

import math
import random
import sys

AREAS = {"city": 1.5, "country": 0.7, "town": 1.0}
FUELS = {"diesel": 1.2, "petrol": 1.0}
COLOURS = ["black", "blue", "red", "white"]
PER_YEAR_OF_AGE = 0.985

# Of the generator's methods, only this one gives the same numbers in every version of Python.
uniform = random.Random(0).random


def one_of(choices):
    return list(choices)[int(uniform() * len(choices))]


def wait():
    return -math.log(1 - uniform())


print("age,area,fuel,colour,years,claims,cost")
for _ in range(int(sys.argv[1]) if len(sys.argv) > 1 else 50_000):
    age, area, fuel, colour = one_of(range(18, 80)), one_of(AREAS), one_of(FUELS), one_of(COLOURS)
    years = one_of(range(5, 101)) / 100
    left = 0.2 * years * AREAS[area] * FUELS[fuel] * PER_YEAR_OF_AGE ** (age - 18)
    claims = cost = 0
    while (left := left - wait()) > 0:
        claims += 1
        cost += (750 if area == "city" else 500) * (wait() + wait())
    print(age, area, fuel, colour, years, claims, round(cost), sep=",")
