import pytest

from tests.firmware_bridge.buoy.vectors import PythonBuoy, cases, hold


@pytest.mark.parametrize("case", cases(), ids=lambda case: case["name"])
def test_the_python_agent_conforms(case, tmp_path):
    hold(case, PythonBuoy, tmp_path)
