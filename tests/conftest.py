import os
import sys

# Before numpy loads. Idle BLAS threads spin, which slows the other workers of `pytest -n`.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import matplotlib
import pytest
from hypothesis import HealthCheck, settings
from recessions import us_economy

from phmclar_sm import PHMCLARModel

matplotlib.use("Agg")

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def gdp():
    """US growth and NBER phases, with the last labels withheld."""
    data = us_economy()[["growth", "phase"]].iloc[1:]
    return data.assign(phase=data["phase"].where(data.index.year <= 2006))


@pytest.fixture
def fitted(gdp):
    return PHMCLARModel(gdp["growth"], states=gdp["phase"]).fit()


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")
