import json
import os
import subprocess
import time

import pytest

from tests.running_lab import CHAINSHIFT

pytestmark = pytest.mark.lab


def just_booted():
    """A prefix that starts a command's clock at zero, where the kernel can."""
    has_time_namespaces = os.path.exists("/proc/self/ns/time")
    return ["unshare", "--time", "--fork", f"--monotonic=-{int(time.monotonic())}"] if has_time_namespaces else []


@pytest.mark.guest
def test_the_demo_migrates_under_traffic_without_a_fault_even_right_after_boot():
    done = subprocess.run(
        [*just_booted(), *CHAINSHIFT, "demo", "--json"], stdout=subprocess.PIPE, text=True, check=True
    )
    counts = json.loads(done.stdout)
    assert counts.pop("packets_sent") > 1000
    faults = {f"packets_{fault}": 0 for fault in ("lost", "reordered", "duplicated")}
    assert counts == {"admitted": 3, "rejected": 1, "migrations": 1, **faults}
