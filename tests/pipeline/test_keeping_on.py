"""One bad edit or one damaged file must not stop the services, nor a long wait make them hasty."""

import os
import threading
from types import SimpleNamespace

import pytest

from mfactor.archive.published import _summary
from mfactor.archive.verify import verify
from mfactor.config.profiles import GOME
from mfactor.pipeline.workspace import Workspace
from mfactor_deliver import service as deliver_service
from mfactor_deliver.actions import redeliver, withdraw
from miniature import DAY, WEEK
from support import OPERATOR


def test_an_unusable_edit_of_any_file_leaves_the_configuration_in_force(mini):
    (profile := mini.home / "gome.toml").write_text(GOME.read_text())
    config = mini.home / "mfactor.toml"
    config.write_text('gome_profile = "gome.toml"\n' + config.read_text())
    mini.configure()
    workspace, before = mini.workspace, mini.workspace.in_force
    profile.write_text("[unclosed\n" + GOME.read_text())
    for path in mini.home.glob("*.*"):
        os.utime(path, (0, 0))
    workspace.adopt_edits()
    assert workspace.unusable_edit
    assert Workspace.following(workspace.settings).in_force == before


def test_a_damaged_report_of_an_old_week_stops_neither_a_delivery_nor_a_withdrawal(mini):
    workspace, deliveries, published = mini.workspace, mini.workspace.deliveries, mini.home / "published"
    old = redeliver(workspace, DAY - 4 * WEEK, OPERATOR)
    wrong = redeliver(workspace, DAY, OPERATOR)
    assert (old.status, wrong.status) == ("published", "published")
    (deliveries.folder(old.name) / "delivery.json").write_text("{")
    _summary.cache_clear()
    withdraw(workspace, wrong.name, OPERATOR)
    assert not any((published / file).exists() for file in wrong.product_files)
    (published / old.product_files[0]).unlink()
    assert len(deliveries.restore_published()) == 1
    again = redeliver(workspace, DAY, OPERATOR)
    listed = {line.split()[1] for line in (published / "MD5SUMS").read_text().splitlines()}
    assert listed >= {*old.product_files, *again.product_files}
    assert len(verify(deliveries.folder(old.name))) == 1


@pytest.fixture
def busy(mini, monkeypatch):
    """The deliver service while files keep coming. Each round is at a given hour, and gives the days delivered."""
    now, delivered = SimpleNamespace(), []
    monkeypatch.setattr(deliver_service, "time", SimpleNamespace(monotonic=lambda: 3600 * getattr(now, "hour", 0)))
    monkeypatch.setattr(deliver_service, "owed_day", lambda _: now.owed)
    monkeypatch.setattr(mini.workspace.scanner, "off_reason", lambda: now.off)
    monkeypatch.setattr(deliver_service.Dispatcher, "deliver", lambda _, day, *a, **k: delivered.append(day) or day)
    service = deliver_service.DeliverService(mini.workspace, threading.Event())
    monkeypatch.setattr(service.bus, "updates", lambda _: [])
    (mini.workspace.home.inbox / "coming.csv").touch()

    def round_at(hour, owed, off=None):
        now.hour, now.owed, now.off = hour, owed, off
        service.step()
        return list(delivered)

    return round_at


def test_a_long_backfill_sends_one_delivery_for_each_longest_wait(busy):
    assert busy(0, DAY) == []
    assert busy(1.1, DAY + WEEK) == busy(1.2, DAY + 2 * WEEK) == busy(1.3, DAY + 3 * WEEK) == [DAY + WEEK]
    assert busy(2.3, DAY + 4 * WEEK) == [DAY + WEEK, DAY + 4 * WEEK]


def test_the_wait_for_the_references_does_not_use_up_the_wait_for_the_inbox(busy):
    assert busy(0, DAY, "no reference") == busy(5, DAY, "no reference") == busy(5.1, DAY) == []
    assert busy(6.2, DAY) == [DAY]
