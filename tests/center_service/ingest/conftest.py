from contextlib import ExitStack, closing
from types import SimpleNamespace

import pytest

from geotdoa.center_service.ingest.archive import Archive, Rejected
from geotdoa.center_service.ingest.ftp_server import FtpServer
from geotdoa.center_service.ingest.uploads import Uploads
from geotdoa.center_service.runner.repeater import Repeater
from geotdoa.center_service.store.writer import Store
from support.center import make_config


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def ingest(tmp_path, stack):
    """Call it with config tables to get the store, the archive and `rejected/` of a new center."""

    def build(**tables):
        config = make_config(tmp_path, **tables)
        store = stack.enter_context(Store(config.data_dir))
        return SimpleNamespace(
            config=config, store=store, archive=Archive(config, store), rejected=Rejected(config, store)
        )

    return build


@pytest.fixture
def serve(ingest, stack):
    """The same with a running FTP server."""

    def build(config=None, **tables):
        center = ingest(**tables)
        center.config = config(center.config) if config else center.config
        center.uploads = Uploads(center.config, center.archive, center.rejected)
        server = stack.enter_context(closing(FtpServer(center.config, center.store, center.uploads)))
        thread = Repeater("FTP", server.step, 60)
        stack.callback(thread.join, 10)
        stack.callback(thread.ask_to_stop)
        center.address = server.address
        return center

    return build
