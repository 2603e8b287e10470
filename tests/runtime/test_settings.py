"""Settings, as the environment gives them."""

import pytest

from ouvol import OuvolError
from ouvol.runtime.settings import read_settings, unknown_variables


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("THREADS", "0"),
        ("MAX_SECONDS", "soon"),
        ("API_KEYS", ","),
        ("SCHEDULER", "host"),
        ("LOG_LEVEL", "x"),
        *(
            ("ROOT_PATH", path)
            for path in ("ouvol", "//a", "/a/../b", "/a b", "/a?b", '/"', "http://a/b")
        ),
        *(
            ("CORS_ORIGINS", origins)
            for origins in (
                ",",
                "a.test",
                "null",
                "https://a.test/app",
                "https://*.a.test",
                "https://a.test https://b.test",
                "https://a.test:70000",
            )
        ),
    ],
)
def test_a_bad_setting_is_refused_by_name(monkeypatch, name, value):
    monkeypatch.setenv(f"OUVOL_{name}", value)
    with pytest.raises(OuvolError, match=f"^OUVOL_{name}: "):
        read_settings()


def test_a_misspelt_setting_is_pointed_out(monkeypatch):
    monkeypatch.setenv("OUVOL_API_KEY", "secret")
    assert "OUVOL_API_KEY is not a setting; did you mean 'api_keys'?" in unknown_variables()


@pytest.mark.parametrize(("given", "path"), [("/", ""), ("/a/b.c/", "/a/b.c")])
def test_a_root_path_loses_its_last_slash(monkeypatch, given, path):
    monkeypatch.setenv("OUVOL_ROOT_PATH", given)
    assert read_settings().root_path == path


def test_origins_are_written_as_a_browser_sends_them(monkeypatch):
    monkeypatch.setenv("OUVOL_CORS_ORIGINS", "HTTPS://A.test:443/, http://[::1]:3000,")
    assert read_settings().cors_origins == ("https://a.test", "http://[::1]:3000")
