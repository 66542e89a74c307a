"""Long blocks of connections in XML, and NeuroML's HDF5 form."""

import pickle
import re
from pathlib import Path

import numpy as np
import pytest
import tables
from cable_samples import changes_from
from network_samples import NETWORK, PARTS, network_model
from neuroml.loaders import read_neuroml2_file
from neuroml.writers import NeuroMLHdf5Writer

from nml_bridge.errors import BridgeError
from nml_bridge.flatten import flatten_file
from nml_bridge.formats.lems.connection_tables.files import SourceFile
from nml_bridge.formats.lems.connection_tables.hdf5_writer import Hdf5Writer
from nml_bridge.formats.lems.connection_tables.row_blocks import row_blocks_in
from nml_bridge.formats.lems.xml import parse_xml
from nml_bridge.lift.driver import lift

ROWS = "".join(
    f'<connectionWD id="{n}" preCellId="../cells[{n % 50}]" postCellId="../cells[{n // 50}]"\n'
    f'    weight="{n % 7 / 4:g}" delay="{n % 9 / 10:g}ms"/>\n'
    for n in range(2500)
)
LONG = f"""<neuroml xmlns="http://www.neuroml.org/schema/neuroml2" id="test">{PARTS}<network id="net">
<population id="cells" component="iaf" size="50"/>
<projection id="all" presynapticPopulation="cells" postsynapticPopulation="cells" synapse="fast">
{ROWS}</projection><explicitInput target="cells[0]" input="drive"/></network></neuroml>"""


def written(folder, text):
    (path := folder / "net.nml").write_text(text)
    return path


def rows_of(model, name):
    """Both ends of each row, and its numbers."""
    item = model.sets[name]
    numbers = [
        np.ravel(model.layout.values(p)).tolist()
        for n, p in model.parameters.items()
        if n.endswith(f"_{name}")
    ]
    return list(item.at.members), item.pre and list(item.pre.members), numbers


@pytest.mark.parametrize(
    "text",
    [
        LONG,
        LONG.replace('id="900" ', 'id="900"  ').replace(
            'weight="0.25" delay="0.3ms"', 'weight="2" delay="3s"'
        ),
        LONG.replace("</projection>", f"<!-- {ROWS} --></projection>"),
        LONG.replace("</network>", f"</network><notes><![CDATA[{ROWS}]]></notes>"),
    ],
    ids=["regular", "irregular", "in a comment", "in notes"],
)
def test_blocks_are_read_as_the_parser_reads_them(text, tmp_path):
    source = SourceFile(path := written(tmp_path, text), [])
    ours, theirs = source.root(packed=False), parse_xml(text, str(path))
    assert ours == theirs and [str(e.where) for e in ours.walk()] == [str(e.where) for e in theirs.walk()]
    assert len(source.text) < len(text) / 4


def test_a_long_table_returns_without_an_element_for_each_row(tmp_path):
    lifted = lift(flatten_file(written(tmp_path, LONG)))
    assert len(list(row_blocks_in(lifted.packed))) == 2 and changes_from(LONG, lifted) == []
    assert parse_xml(lifted.neuroml, "back") == lifted.document


def test_a_mistake_in_a_block_has_its_line(tmp_path):
    text = LONG.replace('id="2000" preCellId="../cells[0]"', 'id="2000" preCellId="../cells[50]"')
    line = text[: text.index("cells[50]")].count("\n") + 2  # where its tag ends
    with pytest.raises(BridgeError, match=rf"net\.nml:{line}: .*50"):
        flatten_file(written(tmp_path, text))


@pytest.fixture(scope="module")
def model():
    """libNeuroML's HDF5 form holds no explicit inputs or connections."""
    return network_model(re.sub("<(explicitInput|synapticConnection) .*", "", NETWORK))


def test_the_hdf5_of_libneuroml_is_read(model, tmp_path):
    document = read_neuroml2_file(str(written(tmp_path, lift(model).neuroml)))
    NeuroMLHdf5Writer.write(document, str(path := tmp_path / "net.nml.h5"))
    read = flatten_file(path)
    assert read.sets.keys() == model.sets.keys() and read.states.keys() == model.states.keys()
    # Not `back`: beside weighted connections, libNeuroML writes a weight of 0 for the plain ones.
    for name in ("recurrent", "forward", "gaps", "inh_gaps", "smooth", "driven"):
        assert rows_of(read, name) == rows_of(model, name)


def test_our_hdf5_is_read_by_libneuroml_and_by_us(tmp_path):
    model = network_model()
    writer = Hdf5Writer(lift(model).packed, "net.nml.h5")
    (path := tmp_path / "net.nml.h5").write_bytes(writer.files[path.name])
    notices = writer.notices
    assert any("<synapticConnection>s become the <projection> 'fast_projection'" in text for text in notices)
    (network,) = read_neuroml2_file(str(path)).networks
    rows = next(item for item in network.projections if item.id == "recurrent").connection_wds
    assert (rows[3].post_cell_id, rows[3].weight, rows[3].get_delay_in_ms()) == ("../exc/2/iaf", 1, 2)
    assert len(network.input_lists) == 9 and len(network.electrical_projections) == 2
    read = flatten_file(path)
    for name in ("recurrent", "forward", "back", "gaps", "inh_gaps", "smooth", "pulseGenerator_inputs"):
        assert rows_of(read, name) == rows_of(model, name)


class _Toucher:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_a_pickle_in_hdf5_is_not_run(model, tmp_path):
    (path := tmp_path / "net.nml.h5").write_bytes(Hdf5Writer(lift(model).packed, path.name).files[path.name])
    with tables.open_file(path, "a") as file:
        file.root.neuroml.network._v_attrs.extra = pickle.dumps(_Toucher(tmp_path / "harm"), 0)
    (tmp_path / "harm").unlink(missing_ok=True)
    assert flatten_file(path).sets and not (tmp_path / "harm").exists()


def test_a_damaged_hdf5_file_is_refused(model, tmp_path):
    (path := tmp_path / "net.nml.h5").write_bytes(
        Hdf5Writer(lift(model).packed, path.name).files[path.name][:3000]
    )
    with pytest.raises(BridgeError, match=r"net\.nml\.h5: this HDF5 file is damaged"):
        flatten_file(path)
