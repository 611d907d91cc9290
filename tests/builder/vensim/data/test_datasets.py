"""Which dataset a variable takes, and how its times are read. The rules are those of Vensim's help."""

import pytest

import sd_models as sd

IN_YEARS = "TIME STEP = 1 ~ Year ~|"


def test_the_last_dataset_that_holds_a_variable_is_used(mdl, tmp_path):
    base, dry = tmp_path / "base.dat", tmp_path / "dry.dat"
    base.write_text("rain\n0 10\nsun\n0 3\n")
    dry.write_text("rain\n0 1\n")
    listed = sd.load(mdl("rain", "x = rain + sun", settings="13:base,dry"))
    assert sd.run(listed)["x"].iloc[0] == 4
    path = mdl("rain", "x = rain + sun")
    assert [sd.run(sd.load(path, data=files))["x"].iloc[0] for files in ([base, dry], [dry, base])] == [4, 13]


def test_an_earlier_dataset_does_not_stand_in_for_one_that_is_not_read(mdl, tmp_path):
    (tmp_path / "base.dat").write_text("rain\n0 10\n")
    path = mdl("rain", settings="13:base,dry")
    with pytest.raises(sd.ModelError, match="'base' holds 'rain', but a later dataset outranks it"):
        sd.load(path)
    assert sd.run(sd.load(path, data=tmp_path / "base.dat"))["rain"].iloc[0] == 10


def test_a_dataset_that_cannot_be_read_does_not_pass_for_gaps(mdl, tmp_path):
    (tmp_path / "a.vdfx").write_bytes(b"\x7f\xf7\x17\x41")
    with pytest.warns(sd.ModelWarning):
        model = sd.load(mdl("rain", "x = IF THEN ELSE(rain = :NA:, 0, rain)", settings="13:a.vdfx"))
    with pytest.raises(sd.ModelError, match="rain"):
        sd.run(model)


def test_a_given_dataset_that_supplies_nothing_is_refused(mdl, tmp_path):
    (tmp_path / "a.dat").write_text("rainn\n0 1\n")
    with pytest.raises(sd.ModelError, match="takes any of its series, 'rainn'"):
        sd.load(mdl("rain"), data=tmp_path / "a.dat")


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.dat", "rain\n0 0\n4 8\n\x1astale bytes"),
        ("a.csv", "Time (months),rain\n0,0\n48,8\n"),
        ("a.csv", "Quarter,0,16\nrain,0,8\n"),
        ("a.tab", "Time\t0\t1\nsun\t1\t1\nTime\t0\t4\nrain\t0\t8\n"),
    ],
)
def test_forms_of_one_series(mdl, tmp_path, name, text):
    (tmp_path / name).write_text(text)
    assert list(sd.run(sd.load(mdl("rain", IN_YEARS, settings=f"13:{name}")))["rain"]) == [0, 2, 4, 6, 8]


def test_a_series_above_the_row_of_times_is_refused(mdl, tmp_path):
    (tmp_path / "a.csv").write_text("sun,1,2\nTime,0,4\nrain,0,8\n")
    with pytest.raises(sd.ModelError, match="line 1: this row of numbers stands above"):
        sd.load(mdl("rain", "sun"), data=tmp_path / "a.csv")


def test_times_that_do_not_convert_are_refused(mdl, tmp_path):
    (tmp_path / "a.csv").write_text("Time (days),rain\n0,0\n4,8\n")
    with pytest.raises(sd.ModelError, match="'days' do not convert exactly"):
        sd.load(mdl("rain", IN_YEARS), data=tmp_path / "a.csv")


def test_data_outside_the_run_are_held_with_a_warning(mdl, tmp_path):
    (tmp_path / "a.dat").write_text("rain\n2000 5\n2010 9\n")
    with pytest.warns(sd.ModelWarning, match="'rain': its times, 2000 to 2010, all lie outside"):
        assert set(sd.run(sd.load(mdl("rain"), data=tmp_path / "a.dat"))["rain"]) == {5}


def test_a_comma_in_a_number_separates_thousands(mdl, tmp_path):
    (tmp_path / "a.csv").write_text('Year,0,2,3,4\nx,900,"1,100",7 t,"1,300"\n')
    with pytest.warns(sd.ModelWarning, match="not a number: '7 t'"):
        model = sd.load(mdl("x := GET DIRECT DATA('a.csv', ',', '1', 'B2')"))
    assert list(sd.run(model)["x"]) == [900, 1000, 1100, 1200, 1300]


def test_a_text_export_stands_in_for_a_vdfx_file(mdl, tmp_path):
    (tmp_path / "a.vdfx").write_bytes(b"\x7f\xf7\x17\x41")
    with pytest.raises(sd.ModelError, match=r"layout of a \.vdfx file is not known; in Vensim"):
        sd.load(mdl("rain"), data=tmp_path / "a.vdfx")
    (tmp_path / "a.tab").write_text("Time\t0\nrain\t7\n")
    assert sd.run(sd.load(mdl("rain", settings="13:a.vdfx")))["rain"].iloc[0] == 7
