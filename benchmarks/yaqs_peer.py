"""YAQS on the damped Ising chain. It runs in YAQS's own environment, and prints one JSON line."""

import json
import sys
import time

from mqt import yaqs


def run(sites: int, duration: float, rate: float, count: int) -> list[float]:
    """⟨Z⟩ of the middle site in each trajectory, at the cheapest preset."""
    kinds = ("lowering", "pauli_z")
    noise = [{"name": k, "sites": [site], "strength": rate} for site in range(sites) for k in kinds]
    settings = yaqs.AnalogSimParams(
        [yaqs.Observable("z", sites // 2)],
        elapsed_time=duration,
        dt=0.1,
        num_traj=count,
        order=2,
        preset="fast",
        sample_timesteps=False,
        random_seed=1,
    )
    found = yaqs.Simulator(parallel=False, show_progress=False).run(
        yaqs.State(sites), yaqs.Hamiltonian.ising(sites, 1, 1), settings, yaqs.NoiseModel(noise)
    )
    return found.trajectories[0][:, -1].real.tolist()


if __name__ == "__main__":
    sites, duration, rate, count = json.loads(sys.argv[1])
    run(8, 1.0, rate, 1)  # compiles its kernels
    start = time.perf_counter()
    values = run(sites, duration, rate, count)
    print(json.dumps({"seconds": time.perf_counter() - start, "values": values}))
