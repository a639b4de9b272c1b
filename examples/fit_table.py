"""Fit the narrowest band to a table, and list the rows that decide it.

The table is synthetic: pressure = 2 + 0.5 voltage - 0.01 temperature, with noise within 0.05.
The same from the command line:

python -m rco_mpi.solve regression --scenarios examples/calibration.csv --set target=pressure
"""

from pathlib import Path

from mpi4py import MPI

from rco_mpi import minimize, problems

table = Path(__file__).with_name("calibration.csv")
result = minimize(problems.regression(target="pressure"), scenarios=table, delta=0.01)
if MPI.COMM_WORLD.rank == 0:
    for name, value in zip(result.names, result.x, strict=True):
        print(f"{name} = {value:.6f}")
    print("decided by lines", *sorted(scenario.line for scenario in result.support))
    print(result.risk.statement)
