import os

from hypothesis import settings

# Tests run side by side, and threads that outnumber the cores wait for each other.
os.environ["OMP_NUM_THREADS"] = "1"
os.environ["OMP_WAIT_POLICY"] = "passive"

settings.register_profile("quick", derandomize=True, database=None, deadline=None, max_examples=20)
settings.load_profile("quick")
