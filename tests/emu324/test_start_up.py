import subprocess
import sys

from emu324 import load_scenario, run_call


def printed_by(script, *arguments):
    return subprocess.check_output([sys.executable, "-c", script, *arguments], text=True).splitlines()[-1]


def test_a_replay_loads_only_what_it_needs(tmp_path):
    run_call(load_scenario("clean").with_keys({"call.duration_s": 0.3}), out=tmp_path, keep=True)
    script = """
import sys
from emu324.cli import main
print(main(), {"av", "asyncio", "scipy", "jinja2", "PIL", "emu324.call.session"} & set(sys.modules))
"""
    assert printed_by(script, "replay", tmp_path / "call.pcap") == "0 set()"


def test_a_process_of_ours_spares_its_modules_and_still_collects_later_garbage():
    script = """
import gc, weakref
from emu324.garbage import take_over_process
take_over_process()
import decimal
gc.collect()
class Loop: pass
loop = Loop(); loop.itself = loop; watch = weakref.ref(loop); del loop
gc.collect()
print(any(each is vars(decimal) for each in gc.get_objects()), watch())
"""
    assert printed_by(script) == "False None"
