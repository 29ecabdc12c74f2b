import numpy as np
import pytest

from jaxacs.core.errors import InputError
from jaxacs.files.csv.reading import read_csv

CLEAN = "t,roll\n0,0.5\n1250.5,-1.125\n"


@pytest.fixture
def table(tmp_path):
    def read(text, encoding="utf-8", **options):
        (tmp_path / "data.csv").write_bytes(text.encode(encoding))
        return read_csv(tmp_path / "data.csv", ["t", "roll", "rate"], **options)

    return read


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        "t;roll\r\n0;0,5\r\n1250,5;-1,125\r\n",
        "t;roll\n0;0,5\n1.250,5;−1,125",
        "t\troll\n0\t0.5\n1 250.5\t-1.125\n",
        't,roll\n0,"0,5"\n"1250,5","-1,125"\n',
        't,roll\n0,+.5\n"1,250.5",-1.125D+00\n',
        "# t roll\n0.0e0   5e-1\n1250.5 -1.125\n",
        "sep=;\nRoll, against t;;\n\n T ; ROLL ;\n0;0.5;\n;;\n\n# a remark\n1250.5;-1.125;\n\n",
        ',t,note,roll\n0,0,"two\nlines",0.5\n1,1250.5,,-1.125\n',
        "t,roll\n0,0.5\nt,roll\n1250.5,-1.125\n",
        "T (MS),roll [rad]\n0,0.5\n1250500,-1.125\n",
        "t_ms|roll/rad\n0|0.5\n1250500|-1.125\n",
        "t,roll\n[ms],rad\n0,0.5\n1250500,-1.125\n",
        "```csv\nt （ms）,roll\n0,0.5\n１２５０５００,-1.125\n```\n",
        "t (ms),roll (mrad)\n0,5×10^2\n1.2505×10⁶,－１１２５．０\n",
        "t,roll\n0 s,500 mrad\n1250.5 s,-1.125\n",
    ],
)
def test_every_spelling_gives_the_same_numbers(table, text):
    found = table(text)
    np.testing.assert_allclose(found.column("time", "t").numbers("s"), [0, 1250.5], rtol=1e-15)
    np.testing.assert_allclose(found.column("roll").numbers("rad"), [0.5, -1.125], rtol=1e-15)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_encodings(table, encoding):
    assert table("t,roll (°)\n0,180\n", encoding).column("roll").numbers("rad") == pytest.approx([np.pi])


def test_random_numbers_survive_exactly_in_either_dialect(table):
    rng = np.random.default_rng(0)
    values = rng.normal(size=5000) * 10.0 ** rng.integers(-9, 9, 5000)
    text = "t;roll\n" + "".join(f"0;{value!r}\n" for value in values.tolist())
    for dialect in (text, text.replace(".", ",")):
        np.testing.assert_array_equal(table(dialect).column("roll").numbers(), values)


def test_other_cells_settle_what_a_mark_means(table):
    assert table("t;roll\n1.250;0,5\n").column("t").numbers().tolist() == [1250]
    assert table("t;roll\n1.250;0.5\n").column("t").numbers().tolist() == [1.25]
    assert table("t,roll\n1.250,1\n").column("t").numbers().tolist() == [1.25]
    assert table("roll\n0,5\n1,250\n").column("roll").numbers().tolist() == [0.5, 1.25]


@pytest.mark.parametrize("cell", ["[1.5, 2, 3]", "[1.5 2. 3.]", "(1.5,2,3)", "[1,5; 2; 3]", "[[1.5], [2], [3]]"])
def test_lists(table, cell):
    found = table(f't,rate (deg/s)\n0,"{cell}"\n1,"[4, 5, 6]"\n')
    np.testing.assert_allclose(found.column("rate").arrays("rad/s"), np.radians([[1.5, 2, 3], [4, 5, 6]]))
    assert found.column("t").arrays("s").shape == (2,)


def test_names_stay_text_and_unexpected_columns_are_listed(table):
    found = table("faults.loss.actuator,faults.loss.start (min)\n007,1\n'-x,2\n")
    assert [column.name for column in found.columns] == ["faults.loss.actuator", "faults.loss.start"]
    assert found.column("faults.loss.actuator").texts() == ["007", "-x"]
    assert found.find("t") is None


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "found no header"),
        ("0,1\n2,3\n", "found no header"),
        ("t,roll\n\n", "line 1: found a header but no rows"),
        ("t,yaw\n0,1\n", "no column is named 'roll'; add one. Found: t, yaw"),
        ("t,Roll,ROLL\n0,1,2\n", "'Roll' and 'ROLL', which mean the same"),
        ("title\nt,roll\n0,1\n\n1,oops\n", "line 5, column 'roll': found 'oops'"),
        ("t,roll\n0,1\n1\n", "line 3, column 'roll': the cell is empty"),
        ("t,roll\n0,1\n1,nan\n", "line 3, column 'roll': found 'nan'"),
        ("t (s),roll (rad)\nNaN,NaN\n1,1\n", "line 2, column 'roll .rad.': found 'NaN'"),
        ("t,roll\n0,1\n1,1e999\n", "line 3, column 'roll': .* too large"),
        ("roll,t\n1,0\n#N/A,1\n", "line 3, column 'roll': found '#N/A'"),
        ("t,roll\n0,0,5\n", "line 2: found 3 cells under 2 headings"),
        ("t;roll\n0;1,250\n", "line 2, column 'roll': found '1,250'.* write 1.2500 or 1250"),
        ('t,roll\n0,"1,250"\n', "line 2, column 'roll': found '1,250'"),
        ("t,roll (kg)\n0,1\n", "found the unit 'kg', which does not fit; give one such as rad"),
        ('t,roll,note\n0,1,"a\n1,2,b\n', "line 2: a double quote opens here"),
        ('t,roll\n0,"[1, 2]"\n1,"[1, 2, 3]"\n', "line 3, column 'roll': found 3 numbers; give 2"),
        ('t,roll\n0,"[1, 2]"\n1,"[1, x]"\n', "line 3, column 'roll': found 'x'"),
        ("t,roll\n" + "0,1\n" * 4, "more than 3 rows"),
    ],
)
def test_refusals_name_the_place_and_the_remedy(table, text, message):
    with pytest.raises(InputError, match=rf"data\.csv: .*{message}"):
        table(text, max_rows=3).column("roll").arrays("rad")
