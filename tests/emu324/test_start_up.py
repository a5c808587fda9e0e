import subprocess
import sys

import asn1tools

from emu324 import load_scenario, run_call
from h223.control.asn1 import part


def printed_by(script, *arguments):
    return subprocess.check_output([sys.executable, "-c", script, *arguments], text=True).splitlines()[-1]


def test_a_replay_loads_only_what_it_needs(tmp_path):
    run_call(load_scenario("clean").with_keys({"call.duration_s": 0.3}), out=tmp_path, keep=True)
    script = """
import sys
from emu324.cli import main
print(main(), {"av", "asyncio", "pyparsing", "jinja2", "emu324.call.session"} & set(sys.modules))
"""
    assert printed_by(script, "replay", tmp_path / "call.pcap") == "0 set()"


def test_a_process_of_ours_spares_its_modules_and_still_collects_later_garbage():
    script = """
import gc, weakref
from emu324.start_up import take_over_process
take_over_process()
import decimal
gc.collect()
class Loop: pass
loop = Loop(); loop.itself = loop; watch = weakref.ref(loop); del loop
gc.collect()
print(any(each is vars(decimal) for each in gc.get_objects()), watch())
"""
    assert printed_by(script) == "False None"


def test_dataclasses_are_the_same_from_kept_bytecode_and_a_damaged_store_is_replaced(tmp_path):
    script = """
import dataclasses, pathlib, sys
from emu324 import start_up
start_up._keep_dataclass_methods(pathlib.Path(sys.argv[1]))
compiled = []
sys.addaudithook(lambda event, details: event == "compile" and compiled.append(details))
@dataclasses.dataclass(frozen=True)
class Pair:
    first: int
    second: int = int(sys.argv[2])
print(bool(compiled), Pair(1), Pair(1) == Pair(1, 2))
"""
    store = tmp_path / "methods"
    assert printed_by(script, store, "2") == "True Pair(first=1, second=2) True"
    assert printed_by(script, store, "3") == "False Pair(first=1, second=3) False"
    store.write_bytes(store.read_bytes()[:50])
    assert printed_by(script, store, "2") == "True Pair(first=1, second=2) True"


def test_the_stand_in_for_the_asn1_parser_says_what_the_real_one_does():
    assert part("parser").EXTENSION_MARKER is asn1tools.parser.EXTENSION_MARKER
    assert part("codecs.per").__file__ == asn1tools.codecs.per.__file__
