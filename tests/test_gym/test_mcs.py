import numpy as np
import pytest

from ofdma_gym.mcs import MCSTable

HEADER = "mcs,spectral_efficiency,snr_db,bler\n"


def bler(table, snr_db):
    """(MCSs, SNRs)"""
    return np.minimum(1, table.a[:, None] * np.exp(-np.outer(table.b, 10 ** (snr_db / 10))))


def write_curves(folder, rates, snr_db, blers):
    rows = [f"{m},{rates[m]},{snr_db[s]},{value}\n" for (m, s), value in np.ndenumerate(blers)]
    (folder / "bler.csv").write_text(HEADER + "".join(reversed(rows)))
    return folder / "bler.csv"


def test_qam_is_the_papers_table():
    table = MCSTable.qam()
    assert table.rate.tolist() == list(range(2, 17))
    assert (table.a == 1).all()
    np.testing.assert_allclose(table.b[[0, 2]], [0.5, 0.1])


@pytest.mark.parametrize(
    ("constants", "message"),
    [((1, [1, 2], [1, 2, 3]), "one shape"), ((1, 0, 1), "table's b"), ((1, np.ones(65), 1), "number of MCSs")],
)
def test_wrong_constants_are_refused(constants, message):
    with pytest.raises(ValueError, match=message):
        MCSTable(*constants)


def test_each_nr_scheme_needs_more_snr_than_the_last():
    table = MCSTable.nr()
    assert len(table) == 26 and table.rate[[0, -1]].tolist() == [0.4902, 5.5547]
    assert np.ptp(table.a) == 0 and (np.diff(table.b) < 0).all()


def test_nr_is_the_fit_of_its_curves(data_dir):
    path = data_dir / "nr_pdsch_bler.csv"
    fit, shipped = MCSTable.fit(path), MCSTable.nr()
    for name in ("a", "b", "rate"):
        np.testing.assert_allclose(getattr(shipped, name), getattr(fit.table, name), rtol=1e-5)
    assert fit.names == tuple(map(str, range(3, 29)))
    snr_db, measured = np.loadtxt(path, delimiter=",", skiprows=1)[:, 2:].T.reshape(2, 26, -1)
    errors = np.abs(bler(shipped, snr_db[0]) - measured)
    np.testing.assert_allclose(fit.max_error_by_mcs, errors.max(axis=1), atol=1e-4)
    assert (round(fit.rms_error, 3), round(fit.max_error, 3)) == (0.013, 0.025)
    with pytest.raises(ValueError, match=r"MCS 3, 4, 6, 8, 11, 25, so a free a is not identified"):
        MCSTable.fit(path, shared_shape=False)


@pytest.mark.parametrize(("a", "shared"), [(0.2, True), (1, True), (4e4, True), (1e12, True), ([1, 90, 3e6], False)])
def test_known_constants_are_recovered(tmp_path, a, shared):
    table, snr_db = MCSTable(a, [9, 1.3, 0.2], [0.5, 2, 4]), np.arange(-10, 25, 0.5)
    fit = MCSTable.fit(write_curves(tmp_path, table.rate, snr_db, bler(table, snr_db)), shared_shape=shared)
    for name in ("a", "b", "rate"):
        np.testing.assert_allclose(getattr(fit.table, name), getattr(table, name), rtol=1e-5)
    assert fit.max_error < 1e-7


def test_the_flat_ends_of_a_curve_do_not_lower_the_error(tmp_path):
    def fit(snr_db):
        return MCSTable.fit(write_curves(tmp_path, [1], snr_db, [1 / (1 + np.exp(2 * snr_db))]))

    waterfall, padded = fit(np.arange(-4, 4, 0.5)), fit(np.arange(-40, 40, 0.5))
    assert waterfall.rms_error > 0.01
    assert padded.rms_error == pytest.approx(waterfall.rms_error, rel=1e-3)
    assert padded.points_by_mcs == waterfall.points_by_mcs


def test_other_headers_and_percentages(tmp_path):
    (tmp_path / "bler.csv").write_text("SINR (dB),BLER (%),Spectral efficiency (bit/s/Hz)\n0,50,2\n10,5,2\n")
    np.testing.assert_allclose(bler(MCSTable.fit(tmp_path / "bler.csv").table, np.array([0, 10])), [[0.5, 0.05]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1,1,0,0.9\n", "needs a header"),
        ("mcs,snr_db,bler\n1,0,0.9\n", "it has no rates"),
        ("mcs,rate,snr,bler\n1,1,0,0.9\n", "linear or in dB"),
        (HEADER + "1,1,0,0.9\n1,1,2,nan\n", "bler on line 3 is NaN"),
        (HEADER + "1,1,0,90\n", "Percentages"),
        (HEADER + "1,1,0,0.9\n1,1", "line 3 .*truncated"),
        (HEADER + "1,1,0,0.9\n1,2,2,0.1\n", "more than one spectral efficiency"),
        (HEADER + "1,1,0,0.9\n1,1,0,0.1\n", "two BLERs at 0 dB"),
        (HEADER + "1,1,0,0.1\n1,1,2,0.9\n", "rises with the SNR"),
        (HEADER + "1,1,0,0.9\n1,1,2,0.1\n7,2,0,1\n7,2,2,0\n", "MCS 7, so b is not identified"),
        (HEADER + "1,1,0,0.9\n1,1,2,0\n", "a is not identified"),
        pytest.param(HEADER + "".join(f"{m},1,0,0.5\n" for m in range(65)), "65 MCSs", id="too many"),
    ],
)
def test_faulty_curves_are_refused_by_cause(tmp_path, content, message):
    (tmp_path / "bler.csv").write_text(content)
    with pytest.raises(ValueError, match=f"bler.csv: .*{message}"):
        MCSTable.fit(tmp_path / "bler.csv")
