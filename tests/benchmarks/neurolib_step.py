"""The time (s) and the rate of neurolib's ALN model after a step. It runs in a Python that has neurolib."""

import json
import sys
import timeit

import numpy as np
from neurolib.models.aln import ALNModel

SETTLING = 1000  # ms before the step

if __name__ == "__main__":
    job, model = json.load(sys.stdin), ALNModel(seed=0)
    model.params.update(Ke=0.0, Ki=0.0, mue_ext_mean=0.0, b=job["b"], duration=SETTLING + job["duration"])
    model.params.update(mue_ou=np.zeros(1), IA_init=np.zeros(1))
    time = np.arange(0, model.params.duration, model.params.dt)
    model.params.ext_exc_current = np.where(time < SETTLING, job["before"], job["after"])
    model.run()  # compiles
    seconds = np.median(timeit.repeat(model.run, number=1, repeat=9))
    print(json.dumps([seconds, model.rates_exc[0, time >= SETTLING].tolist()]))
