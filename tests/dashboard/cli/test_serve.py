"""What `daybreak serve` needs before it starts."""

from engine.jobs.good_site import remember
from engine.site.loading import load_site
from engine.store import Store


def test_a_restart_with_a_broken_site_goes_on_with_the_last_good_one(daybreak, clinic, tmp_path, monkeypatch):
    served, site, settings = [], load_site(clinic), clinic / "site.toml"
    monkeypatch.setattr("dashboard.server.running.start_logging", lambda: None)
    monkeypatch.setattr("dashboard.server.running.serve", lambda context, *_: served.append(context.service))
    sound = settings.read_text()
    settings.write_text(sound + "\noops = ")
    assert "not valid TOML" in daybreak("serve --port 0", 2).err
    remember(site, Store(tmp_path / "store"))
    daybreak("serve --port 0")
    assert [service.good_site().settings.name for service in served] == [site.settings.name]
    settings.write_text(sound)
    assert "latitude" in daybreak("serve --port 0 --set latitude=99", 2).err
