"""The command with room for only a few rows of --exact at a time, and none to keep them in memory."""

import sys

from helpers import cramped_plan

import mpimine.cli
from mpimine.job import mining

mining.plan_ranges = cramped_plan(order_rows=64, spare=0)
sys.exit(mpimine.cli.main())
