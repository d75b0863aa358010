from mpimine.cli import run_process

run_process()
