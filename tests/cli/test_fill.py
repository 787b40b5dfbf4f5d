import numpy as np
import pytest

TONE = np.sin(0.05 * np.arange(6000))


@pytest.fixture(autouse=True)
def inputs(tmp_path):
    np.save(tmp_path / "tone.npy", TONE)


def test_fill_restores_and_reports(run):
    outcome = run("fill tone.npy -o out.npy --missing 5,100-109 --missing 300:305 --band 0.1")
    assert "16 of 6,000 samples; expected error" in outcome.out
    np.testing.assert_allclose(np.load("out.npy"), TONE, atol=1e-4)


def test_a_long_gap_is_written_named_and_exits_3(run):
    assert "2000:4000" in run("fill tone.npy -o out.npy --missing 2000:4000", status=3).out
    assert np.abs(np.load("out.npy")).max() < 1.5
    report = run("fill tone.npy -o out.npy -f --missing 2000:4000 --json", status=3).json
    assert report["degraded"] and report["channels"][0]["long_gaps"] == [[2000, 4000]]


def test_no_gaps_is_pointed_out(run):
    assert "no gaps were found" in run("fill tone.npy -o out.npy").err


def test_plot_shows_names_as_plain_text(run, tmp_path):
    cells = ["" if t == 50 else f"{value:.3f}" for t, value in enumerate(TONE[:200])]
    rows = "".join(f"{t},{cell}\n" for t, cell in enumerate(cells))
    (tmp_path / "in.csv").write_text("time,cost $\\oops$\n" + rows)
    run("fill in.csv -o out.csv --plot repair.svg")
    figure = (tmp_path / "repair.svg").read_text()
    assert "cost $\\oops$" in figure and "restored" in figure


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("-o out.npy --missing 6000", "outside the input"),
        ("-o out.npy --band 4000", "fraction"),
        ("-o out.npy --plot repair.doc", ".png, .svg or .pdf"),
        ("-o out.png --plot out.png", "overwrite the output"),
        ("-o tone.npy --force", "overwrite the input"),
    ],
)
def test_a_refusal_writes_nothing(run, tmp_path, arguments, cause):
    assert cause in run(f"fill tone.npy {arguments}", status=1).err
    assert [path.name for path in tmp_path.iterdir()] == ["tone.npy"]


def test_a_blank_line_in_a_single_column_is_filled(run, tmp_path):
    cells = ["" if t in (10, 50, 51) else f"{value:.5f}" for t, value in enumerate(TONE[:200])]
    (tmp_path / "in.csv").write_text("\n".join(["v", *cells, "", ""]))
    assert "3 of 200 samples" in run("fill in.csv -o out.csv").out
    np.testing.assert_allclose(np.loadtxt("out.csv", skiprows=1), TONE[:200], atol=1e-3)


def test_what_a_table_leaves_unfilled_is_named(run, tmp_path):
    np.savetxt("in.csv", np.c_[TONE[:20], TONE[50:70]], delimiter=",", header="heat,x", comments="")
    assert "heat only rises" in run("fill in.csv -o out.csv --missing 5").err
    (tmp_path / "row.csv").write_text("1.5,2.5,,4.5\n")
    assert "single row" in run("fill row.csv -o b.csv", status=1).err
