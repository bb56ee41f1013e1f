#!/usr/bin/env python3
"""Writes a made-up panel of wages as CSV: python3 datasets/wages.py [WORKERS] > wages.csv

A union adds 0.08 to the log wage, and a year at the firm 0.01. Able workers are more often members.
"""

import math
import random
import sys

WORKERS = int(sys.argv[1]) if len(sys.argv) > 1 else 5000
FIRMS = WORKERS // 10

# Of the generator's methods, only this one gives the same numbers in every version of Python.
uniform = random.Random(0).random

print("worker,firm,year,union,tenure,log_wage")
for worker in range(WORKERS):
    ability, firm, tenure = uniform(), int(FIRMS * uniform()), 0
    for year in range(2015, 2016 + int(10 * uniform())):
        if uniform() < 0.2:
            firm, tenure = int(FIRMS * uniform()), 0
        union, tenure = int(uniform() < 0.7 * ability), tenure + 1
        effects = 2.5 + ability + 0.2 * math.sin(firm) + 0.02 * (year - 2015) + 0.05 * math.sin(firm * year)
        wage = effects + 0.08 * union + 0.01 * tenure + 0.3 * (uniform() - uniform())
        print(worker, firm, year, union, tenure, f"{wage:.4f}", sep=",")
