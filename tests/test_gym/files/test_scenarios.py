import pytest

from ofdma_gym.files.scenarios import read_scenario

KNOWN = ("n_users", "snr_db", "pilot_snr_db", "weights", "sharing", "mcs", "trace", "trace_key")


def read(folder, content, name="scenario.toml"):
    (folder / name).write_text(content, encoding="latin-1")
    return read_scenario(folder / name, KNOWN)


def test_toml_and_json_give_the_same_keywords(tmp_path):
    toml = 'format_version = 1\nN_Users = 2\npilot_snr_db = "none"\ntrace_key = "H"\n[mcs]\nA = 1\nb = [0.5]\n'
    json = '{"n_users": 2, "pilot_snr_db": null, "trace_key": "H", "mcs": {"a": 1, "b": [0.5]}}'
    expected = {"n_users": 2, "pilot_snr_db": None, "trace_key": "H", "mcs": {"a": 1, "b": [0.5]}}
    assert read(tmp_path, toml) == read(tmp_path, json, "scenario.json") == expected


def test_paths_start_from_the_files_folder(tmp_path, monkeypatch):
    (tmp_path / "site").mkdir()
    (tmp_path / "site" / "s.toml").write_text('trace = "h.npy"\nmcs = "codes/bler.csv"')
    monkeypatch.chdir(tmp_path)
    paths = {"trace": str(tmp_path / "site/h.npy"), "mcs": str(tmp_path / "site/codes/bler.csv")}
    assert read_scenario("site/s.toml", KNOWN) == paths
    assert read(tmp_path, f"trace = '{paths['trace']}'\nmcs = 'NR'") == paths | {"mcs": "nr"}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("n_user = 2", "Did you mean 'n_users'"),
        ("n_users = 2\nn_users = 3", "given twice"),
        ("n_users = 2\nN_USERS = 3", "'n_users' is given twice"),
        ('{"mcs": {"a": 1, "a": 2}}', "'a' is given twice"),
        ("weights = [1, nan]", "weights holds NaN"),
        ('{"snr_db": NaN}', "snr_db holds NaN"),
        ('{"snr_db": 1e999}', "snr_db holds an infinite"),
        ("snr_db = 2024-01-01", "snr_db holds a date"),
        ("format_version = 2\nnew_keyword = 1", "needs a newer"),
        ("format_version = 'one'", "format_version must be"),
        ("snr_db = 7,5", "line 1.*decimal comma"),
        ('{"snr_db": 7,5}', "decimal comma"),
        ("weights = [1,5; 2,5]", "Semicolons"),
        ("pilot_snr_db = null", '"none"'),
        ('trace = "C:\\Users\\h.npy"', "forward slashes"),
        ('trace = "März.npy"', "trace .* UTF-8"),
        ("n_user 2\nsnr_db = 3", "line 1.*n_user 2"),
        ('{"n_users": 2', "not valid JSON"),
        pytest.param("weights = " + "[" * 5000, "nested too deeply", id="nested"),
    ],
)
def test_faults_are_refused_by_name(tmp_path, content, message):
    with pytest.raises(ValueError, match=f"scenario.toml: .*{message}"):
        read(tmp_path, content)


def test_a_list_is_no_scenario(tmp_path):
    with pytest.raises(ValueError, match="must hold keywords"):
        read(tmp_path, "[1]", "scenario.json")
