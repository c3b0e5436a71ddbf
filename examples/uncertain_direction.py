"""Find the direction in which a posterior is least certain, by quimb's DMRG, and measure there.

The state is a smooth field on a line of 4,096 cells, as six sites. The leading eigenvector of its
covariance peaks in the widest gap between the sensors.
"""

import argparse

import numpy as np
import quimb.tensor as qtn

import tnkf_graph as tn

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--small", action="store_true", help="run at a small size")
dims = [4] * (3 if parser.parse_args().small else 6)
cells = np.linspace(0, 1, np.prod(dims))

prior = np.exp(-0.5 * (np.subtract.outer(cells, cells) / 0.15) ** 2)
kf = tn.KalmanFilter(dims, prior=tn.operator_to_mpo(prior, dims, tol=1e-12), form="downdate")
sensors = np.searchsorted(cells, [0.0, 0.1, 0.25, 0.9])
kf.update(tn.point_sensors(sensors, dims), np.sin(6 * cells[sensors]), noise=0.01)

print(f"{'total variance':>15}{'largest eigenvalue':>20}{'next sensor at':>16}")
for _ in range(4):
    start = qtn.MPS_product_state([np.arange(1.0, size + 1) for size in dims])
    search = qtn.DMRG2(kf.covariance_of(), which="LA", bond_dims=8, p0=start / start.norm())
    search.solve(tol=1e-6)
    cell = np.abs(tn.to_dense(search.state)).argmax()
    print(f"{kf.total_variance()[0]:15.1f}{search.energy:20.1f}{cells[cell]:16.2f}")
    kf.update(tn.point_sensors([cell], dims), np.sin(6 * cells[cell]), noise=0.01)
