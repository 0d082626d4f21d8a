import gc
import os

from hypothesis import HealthCheck, settings

# The tests run in parallel processes, whose BLAS threads would fight.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["MPLBACKEND"] = "agg"
# Thousands of collected tests make every pass of the garbage collector long.
gc.set_threshold(50_000, 20, 100)

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
