"""Sweep κ for three methods into kappa.csv and kappa.png. Run it again to resume, and add --dask for workers."""

import argparse
import contextlib

import psihhl_pl as ph


@contextlib.contextmanager
def dask_executor():
    from distributed import Client, LocalCluster

    # For a real cluster, give Client the address of its scheduler.
    local = LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0")
    with local, Client(local) as client:
        yield client.get_executor()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dask", action="store_true")
    systems = {f"toy({n})": ph.examples.toy(n) for n in (3, 5, 7, 9)}
    methods = {"HHL": ph.HHL(), "Psi-HHL, 60°": ph.PsiHHL(), "Psi-HHL, tuned": ph.PsiHHL()}

    with dask_executor() if parser.parse_args().dask else contextlib.nullcontext() as executor:
        options = {"shots": 10**6, "repeats": 5, "tune": ["Psi-HHL, tuned"], "path": "kappa.csv"}
        table = ph.sweep(systems, ph.Overlap(), methods, executor=executor, **options)
    print(table.where(repeat=0))
    ph.plot.error_by_kappa(table).figure.savefig("kappa.png")


if __name__ == "__main__":  # Dask's workers import this file.
    main()
