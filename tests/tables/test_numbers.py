import pytest

import fitmodels as fm
from reading import column, read


@pytest.mark.parametrize(
    ("cells", "meant"),
    [
        ("3%|-0.5%|(2%)|0", [3, -0.5, -2, 0]),
        ("3,5 %|4 %", [3.5, 4]),
        ("$2,400|$75", [2400, 75]),
        ("$-3.50|-$4|($5.25)|$ (6.00)| $-   ", [-3.5, -4, -5.25, -6, 0]),
        ("2.400,75\u00a0€|-8,00\u00a0€|- €", [2400.75, -8, 0]),
        ("R$ 1.000,5|R$ 2", [1000.5, 2]),
        ("CHF 1’250.50|CHF -3", [1250.5, -3]),
        ("Fr. 12.50|Fr. 3", [12.5, 3]),
        ("12,5 zł|3 zł", [12.5, 3]),
        ("₹1,23,456|₹7", [123456, 7]),
        ("(3)|4.5-|−6|+7|.5", [-3, -4.5, -6, 7, 0.5]),
        ("1.5D+02|2.0d-01", [150, 0.2]),
        ("3.5 kg|4kg", [3.5, 4]),
        ("21 ℃|-3 °C", [21, -3]),
        ("9.8 m/s²|1.6 m/s²", [9.8, 1.6]),
    ],
)
def test_a_number_stays_as_written(cells, meant):
    assert column(cells) == meant


@pytest.mark.parametrize("cells", ["$3|4 €", "5%|0.2|0.3", "$3|4", "3 kg|400 g", "3 kg|4 kg|5"])
def test_mixed_units_are_refused(cells):
    for drop_missing in (False, True):
        with pytest.raises(fm.InputError, match="mixes units"):
            column(cells, drop_missing=drop_missing)


@pytest.mark.parametrize("cell", ["(-3)", "--3", "(3", "3-4", "<3", "$3%", "3 apples", "2A"])
def test_what_is_no_number(cell):
    with pytest.raises(fm.InputError, match="not a number"):
        column(f"1|2|{cell}")


@pytest.mark.parametrize(
    ("cells", "decimal", "meant"), [("1.250 €|3 €", ",", 1250), ("(1,250)|3", ".", -1250)]
)
def test_a_sign_does_not_hide_an_ambiguous_mark(cells, decimal, meant):
    with pytest.raises(fm.InputError, match="--decimal"):
        column(cells)
    assert column(cells, decimal=decimal) == [meant, 3]


def test_labels_with_digits_stay_text():
    table = read("a,b,c,d,y\n1A,5 kg,Set 10,3-Mar,1\n2A,7 lb,Set 11,4-Mar,2\n")
    assert table.iloc[0].tolist() == ["1A", "5 kg", "Set 10", "3-Mar", 1]


def test_a_unit_far_down_a_long_column():
    with pytest.raises(fm.InputError, match="mixes units"):
        read("x,y\n" + "1.5,2\n" * 300_000 + "3%,4\n", "x")
