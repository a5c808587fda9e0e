import shutil
import subprocess
import sys
from importlib.util import find_spec

from emu324 import load_scenario, run_call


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


HANG_UP = """
from h223.control import asn1, messages
octets = messages.encode_checked("endSessionCommand", ("disconnect", None))
try:
    messages.encode_checked("endSessionCommand", ("disconnect", 1))
except ValueError:
    print(asn1.part("codecs.per").__name__, next(messages.decode(octets)).name)
"""


def test_a_program_can_use_asn1tools_itself_after_we_have():
    script = """
import asn1tools
assert asn1tools.parser.EXTENSION_MARKER is asn1.part("parser").EXTENSION_MARKER
schema = asn1tools.compile_string("M DEFINITIONS ::= BEGIN N ::= INTEGER (0..255) END", "per")
print(asn1.part("codecs.per") is asn1tools.codecs.per, schema.encode("N", 7).hex())
"""
    assert printed_by(HANG_UP + script) == "False 07"


def test_asn1tools_is_imported_whole_if_its_codecs_want_more_of_it(tmp_path):
    copy = shutil.copytree(find_spec("asn1tools").submodule_search_locations[0], tmp_path / "asn1tools")
    with (copy / "codecs/per.py").open("a") as codec:
        codec.write("\nfrom ..parser import parse_string\n")
    script = "import sys; sys.path.insert(0, sys.argv[1])" + HANG_UP
    assert printed_by(script, tmp_path) == "asn1tools.codecs.per endSessionCommand"
