"""Inverse kinematics: every way for an arm with three joints to reach a point.

The base turns about the vertical axis, and the shoulder and the elbow bend in the vertical plane
that it faces.
"""

import numpy as np

from sosmom import Model, PolyVar

UPPER_ARM, FOREARM, TARGET = 1.0, 0.8, [0.9, 0.6, 0.5]


def hand(base, shoulder, elbow):
    reach = UPPER_ARM * np.cos(shoulder) + FOREARM * np.cos(shoulder + elbow)
    height = UPPER_ARM * np.sin(shoulder) + FOREARM * np.sin(shoulder + elbow)
    return [reach * np.cos(base), reach * np.sin(base), height]


angles, m = PolyVar(3, "angle"), Model()
m.subject_to(p == t for p, t in zip(hand(*angles), TARGET, strict=True))
r = m.solve(all_solutions=True)
poses = [solution[angles] for solution in r.solutions]
print(f"{len(poses)} poses; complete: {r.complete}\n{np.degrees(poses).round(2)}")
